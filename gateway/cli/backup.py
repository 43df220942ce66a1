"""`heatledger backup`."""

from pathlib import Path

import click

from gateway.cli.options import config_option
from gateway.cli.site import open_site


@click.command("backup")
@click.argument("target", required=False, type=click.Path(path_type=Path))
@config_option
def command(target: Path | None) -> None:
    """Write database, keys, tariffs, documents and settings to one archive, and print its path.

    TARGET is a new file or a folder; by default backups/ in the data folder. The service may keep running.
    The archive holds the meters' keys: keep it safe, and off this machine.
    """
    click.echo(open_site().back_up(target))
