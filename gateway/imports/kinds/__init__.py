"""Holding each kind of table against the store."""
