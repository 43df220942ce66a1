"""Tariffs, and the index values and weather that billing needs."""
