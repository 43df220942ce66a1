"""The part of the service that issues invoices. It runs only where `billing.issue_invoices` is set."""

import logging
import threading
from datetime import timedelta

from billing.errors import BillingError
from gateway.errors import GatewayError
from gateway.invoicing.run import run_invoices
from gateway.site import Site

_EVERY = timedelta(hours=1)
_LOOK_AT_CLOCK_S = 5
log = logging.getLogger(__name__)


def issue_invoices(site: Site, stop: threading.Event) -> None:
    last_round = None
    while not stop.is_set():
        now = site.clock.now()
        if site.clock.trusted() and (last_round is None or abs(now - last_round) >= _EVERY):
            last_round = now
            issue_due(site, stop)
        stop.wait(_LOOK_AT_CLOCK_S)


def issue_due(site: Site, stop: threading.Event) -> None:
    """An invoice waits for the best month-end value as long as a letter does."""
    until = site.clock.today() - timedelta(days=site.settings.billing.wait_days + 1)
    try:
        run = run_invoices(site, until, actor="service", stop=stop)
        problems = [str(failure) for failure in run.failures]
    except (BillingError, GatewayError) as error:
        problems = [str(error)]
    else:
        if run.issued:
            log.info("Issued %d invoices", len(run.issued))
    more = f" (and {len(problems) - 1} more: see `heatledger invoice run --dry-run`)" if len(problems) > 1 else ""
    detail = problems[0] + more if problems else ""
    if detail:
        log.warning("Not invoiced: %s", detail)
    site.status.report("service", "invoices due", ok=not problems, detail=detail)
