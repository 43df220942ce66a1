"""The M-Bus protocol (EN 13757), wired and wireless, with no I/O."""
