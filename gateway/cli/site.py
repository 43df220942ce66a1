"""Opening the installation that a command was pointed at."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from gateway.cli.options import named_config
from gateway.settings import SettingsError, find_settings

if TYPE_CHECKING:
    from gateway.site import Site


def settings_path() -> Path:
    path = find_settings(named_config())
    if path is None:
        raise SettingsError(
            "No settings found. Name a file with --config or HEATLEDGER_CONFIG, or write one with `heatledger init`."
        )
    return path


def open_site() -> "Site":
    """The site, closed again when the command ends."""
    from gateway.site import Site

    return click.get_current_context().with_resource(Site(settings_path()))


def open_site_if_any() -> "Site | None":
    return open_site() if find_settings(named_config()) else None
