"""The settings file: its sections, reading it with exact complaints, and changing it in place."""

from gateway.settings.file import SettingsError, change_settings, find_settings, load_settings, parse_settings
from gateway.settings.sections import Settings

__all__ = ["Settings", "SettingsError", "change_settings", "find_settings", "load_settings", "parse_settings"]
