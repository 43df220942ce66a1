"""Options of the commands that talk to a wired bus."""

import click

from drivers.wired.master import BAUD_RATES, LONGEST_TIMEOUT_S

USUAL_BAUD = 2400

baud_option = click.option(
    "--baud", type=click.Choice(BAUD_RATES), help=f"The speed of the line. Default: {USUAL_BAUD}."
)
timeout_option = click.option(
    "--timeout",
    type=click.FloatRange(0, LONGEST_TIMEOUT_S, min_open=True),
    metavar="SECONDS",
    help="The wait for an answer. Default: by the baud rate.",
)
retries_option = click.option(
    "--retries", type=click.IntRange(0, 10), default=2, show_default=True, help="Tries after a lost or damaged answer."
)
wake_up_option = click.option("--wake-up", is_flag=True, help="Wake an optical port first.")
