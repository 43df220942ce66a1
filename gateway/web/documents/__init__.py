"""Issued documents and their delivery."""
