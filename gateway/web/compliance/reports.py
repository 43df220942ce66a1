"""A small network's report is counted for each view. A large one's is the last, while the next is being counted."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, datetime, timedelta

from sqlmodel import Session

from gateway.compliance.found import Found
from gateway.compliance.kept import Kept, count_and_keep, is_outdated, kept_report
from gateway.compliance.report import checked_day, run_checks
from gateway.site import Site
from gateway.store.tables.contracts import Contract
from gateway.store.tables.meters import Meter
from gateway.web.frame.visit import Visit
from gateway.web.office.common import count_of

KEPT_FROM = 1000  # meters or contracts
_JUST_NOW = timedelta(seconds=10)


@dataclass(frozen=True)
class Report:
    found: dict[str, Found]
    counted_at: datetime
    counting: bool = False
    just_counted: bool = False


@contextmanager
def report_of(visit: Visit, on: date | None, codes: list[str]) -> Iterator[Report | None]:
    """None while a page's first count is under way. A program waits for that one."""
    site, recount = visit.site, visit.dashboard.recount
    day = checked_day(site, on)
    while True:
        with site.db.read() as session:
            if max(count_of(session, Meter), count_of(session, Contract)) < KEPT_FROM:
                yield Report(dict(run_checks(site, session, day, codes)), site.clock.now())
                return
            report = _last_report(site, session, on, codes)
            if report is None or report.counting:
                recount.start(lambda: count_and_keep(site, on))
            if report or not visit.is_api:
                yield report
                return
        recount.wait()


def _last_report(site: Site, session: Session, on: date | None, codes: list[str]) -> Report | None:
    kept = kept_report(session, on, codes)
    if kept is None:
        return None
    found: dict[str, Found] = {code: Kept(session, kept, code) for code in codes}
    return Report(found, kept.began_at, is_outdated(site, session, kept), site.clock.now() - kept.ended_at < _JUST_NOW)
