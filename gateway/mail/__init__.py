"""E-mail: an outbox in the database, and its delivery over SMTP."""
