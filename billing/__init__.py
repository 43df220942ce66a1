"""Readings and contracts to prices, consumption information and invoices."""
