"""`heatledger run`."""

import logging

import click

from gateway.cli.options import config_option
from gateway.cli.site import open_site
from gateway.service.process import log_to_standard_error, stop_on_signals


@click.command("run")
@config_option
def command() -> None:
    """Read the meters, publish, close the months and serve the dashboard, until Ctrl-C or SIGTERM."""
    log_to_standard_error()
    stop = stop_on_signals()
    from gateway.service.supervisor import Service

    site = open_site()
    with Service(site) as service:
        logging.getLogger(__name__).info("Gateway %s runs on %s.", site.settings.gateway.name, site.data_dir)
        service.watch(stop)
