"""Bytes to readings: the M-Bus protocol, what meters mean by it, and the ports."""
