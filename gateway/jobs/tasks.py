"""The pieces into which a month's close is cut. Any process can do one, and doing it twice changes nothing."""

from datetime import datetime

import msgspec

from gateway.months.ledger import Ledger
from gateway.months.owed import Owed
from gateway.months.plans import Scope
from gateway.months.problems import Failure
from gateway.months.settling import settle
from gateway.site import Site


class Settle(msgspec.Struct, tag=True):
    scope: Scope
    meter_pks: tuple[int, ...]

    @property
    def now(self) -> datetime:
        return self.scope.now

    @property
    def size(self) -> int:
        return len(self.meter_pks)


class Write(msgspec.Struct, tag=True):
    now: datetime
    owed: tuple[Owed, ...]

    @property
    def size(self) -> int:
        return len(self.owed)


Task = Settle | Write


class Outcome(msgspec.Struct):
    size: int
    values: int = 0
    want_estimates: tuple[int, ...] = ()
    letters: int = 0
    failures: tuple[Failure, ...] = ()
    error: str | None = None  # why the piece as a whole could not be done in another process


class Hands:
    """Does tasks in this process. Prices, weather and averages are kept from one task of a run to the next."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._run = ""
        self._ledger = Ledger(site)

    def perform(self, run: str, task: Task) -> Outcome:
        if run != self._run:
            self._run, self._ledger = run, Ledger(self._site)
        if isinstance(task, Settle):
            settled = settle(self._ledger, task.meter_pks, task.scope)
            return Outcome(task.size, values=settled.values, want_estimates=tuple(settled.want_estimates))
        from gateway.months.letters import write_letters  # only a process that typesets should carry Typst

        written = write_letters(self._ledger, task.owed, task.now)
        return Outcome(task.size, letters=written.letters, failures=tuple(written.failures))
