"""A meter on a building: its registers and records at any instant, and its faults."""

import hashlib
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from functools import cache
from zoneinfo import ZoneInfo

from simulators import records
from simulators.building import FOREVER, ORIGIN, Building, Period, Totals
from simulators.models import Model
from simulators.records import BCD8, INT8, INT16, INT32, Record

_BERLIN = ZoneInfo("Europe/Berlin")
_BCD_WRAP, _BINARY_WRAP = 10**8, 2**31
_PERMANENT_ERROR = 0x08
_LITRES_PER_MAKE_UP_LITRE = 4000


@cache
def _month_start(months_since_year_0: int) -> tuple[date, datetime]:
    year, index = divmod(months_since_year_0, 12)
    return date(year, index + 1, 1), datetime(year, index + 1, 1, tzinfo=_BERLIN).astimezone(UTC)


@dataclass(eq=False)
class Meter:
    """It counts from `start_steps` when it is installed. Plan a fault before the clock gets there."""

    id: str
    model: Model
    building: Building
    primary_address: int = 0
    installed: datetime = ORIGIN
    removed: datetime = FOREVER
    start_steps: int = 0
    clock_error: timedelta = timedelta()  # moves its due dates too
    telegrams_sent: int = 0
    _silences: list[Period] = field(default_factory=list, init=False, repr=False)
    _freezes: list[Period] = field(default_factory=list, init=False, repr=False)
    _history: dict[tuple[int, timedelta], list[Record]] = field(default_factory=dict, init=False, repr=False)

    @property
    def manufacturer(self) -> str:
        return self.model.manufacturer

    @property
    def key(self) -> bytes | None:
        """Made from the number, so it is no secret."""
        return hashlib.sha256(f"simulated {self.id}".encode()).digest()[:16] if self.model.is_encrypted else None

    def fall_silent(self, start: datetime, end: datetime = FOREVER) -> None:
        """It goes on counting, but neither sends nor answers."""
        self._silences.append(Period(start, end))

    def freeze(self, start: datetime, end: datetime = FOREVER) -> None:
        """It stops counting and sets its fault flag, but goes on sending. Such periods must not overlap."""
        self._freezes.append(Period(start, end))
        self._history.clear()

    def roll_over_at(self, instant: datetime) -> None:
        """Start so high that the register passes its last digit then."""
        self.start_steps = (self.start_steps - self._steps(instant)) % self._wrap
        self._history.clear()

    def is_reachable(self, at: datetime) -> bool:
        return self.installed <= at < self.removed and not any(at in period for period in self._silences)

    def is_frozen(self, at: datetime) -> bool:
        return any(at in period for period in self._freezes)

    def register(self, at: datetime) -> Decimal:
        """What its display shows, in kWh (MJ rounded to six places), or in m³ on a water meter."""
        return Decimal(round(1000 * self._steps(at) * self.model.unit.step)) / 10**6

    def status(self, at: datetime) -> int:
        return _PERMANENT_ERROR if self.is_frozen(at) else 0

    def records(self, at: datetime) -> list[Record]:
        """The present values, then a date and a value for each stored month, newest first."""
        own_time = (at + self.clock_error).astimezone(_BERLIN)
        present = [self._register_record(at, 0)]
        if not self.model.counts_water:
            present += self._heat_records(at)
        present += [records.clock(own_time), records.number(INT8, b"\xfd\x17", int(self.is_frozen(at)))]
        return present + self._months(own_time.year * 12 + own_time.month - 1)

    def _heat_records(self, at: datetime) -> list[Record]:
        now = self.building.moment(at)
        running = not self.is_frozen(at)
        return [
            records.number(self._coding, b"\x14", self._counted(at).volume_l // 10 % self._wrap),
            records.number(INT32, b"\x2b", round(now.power_w) * running),
            records.number(INT32, b"\x3b", round(now.flow_lh) * running),
            records.number(INT16, b"\x5a", round(10 * now.flow_c)),
            records.number(INT16, b"\x5e", round(10 * now.return_c)),
        ]

    def _months(self, month: int) -> list[Record]:
        state = (month, self.clock_error)
        if state not in self._history:
            ages = range(self.model.months)
            self._history = {state: [record for age in ages for record in self._month(month - age, age)]}
        return self._history[state]

    def _month(self, month: int, age: int) -> list[Record]:
        storage = self.model.first_storage + age
        first_day, midnight = _month_start(month)
        due = midnight - self.clock_error
        stamp = records.day(first_day if self.model.due_on_first else first_day - timedelta(1), storage)
        if due < self.installed:
            stamp = stamp._replace(value=b"\xff\xff")  # not set
        return [stamp, self._register_record(due, storage)]

    def _register_record(self, at: datetime, storage: int) -> Record:
        return records.number(self._coding, self.model.unit.vif, self._steps(at), storage)

    def _steps(self, at: datetime) -> int:
        counted, step = self._counted(at), self.model.unit.step
        amount = counted.volume_l // _LITRES_PER_MAKE_UP_LITRE if self.model.counts_water else counted.energy_wh
        return (self.start_steps + amount * step.denominator // step.numerator) % self._wrap

    def _counted(self, at: datetime) -> Totals:
        energy_wh, volume_l = self._passed(Period(self.installed), at)
        for period in self._freezes:
            missed = self._passed(period, at)
            energy_wh, volume_l = energy_wh - missed.energy_wh, volume_l - missed.volume_l
        return Totals(energy_wh, volume_l)

    def _passed(self, period: Period, until: datetime) -> Totals:
        start, end = max(period.start, self.installed), min(period.end, until, self.removed)
        if end <= start:
            return Totals(0, 0)
        before, after = self.building.totals(start), self.building.totals(end)
        return Totals(after.energy_wh - before.energy_wh, after.volume_l - before.volume_l)

    @property
    def _coding(self) -> int:
        return BCD8 if self.model.bcd else INT32

    @property
    def _wrap(self) -> int:
        return _BCD_WRAP if self.model.bcd else _BINARY_WRAP
