"""Meters, buses, receivers and a town that speak real bytes on real ports."""
