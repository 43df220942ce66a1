"""Listening to wireless M-Bus receivers."""

from drivers.radio.events import Event, Lost, Opened, Received, Rejected, Silent
from drivers.radio.listening import KINDS, MODES, listen

__all__ = ["KINDS", "MODES", "Event", "Lost", "Opened", "Received", "Rejected", "Silent", "listen"]
