"""Looking after an installation: backups, checks, certificates and retention."""
