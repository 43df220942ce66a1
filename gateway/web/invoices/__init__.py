"""Issuing, correcting and proving invoices."""
