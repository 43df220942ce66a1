"""Customers, delivery points and contracts."""
