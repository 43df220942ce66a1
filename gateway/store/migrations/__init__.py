"""Alembic migrations. `python -m gateway.store.migrations "What changes"` drafts the next one."""
