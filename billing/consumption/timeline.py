"""Choosing the register at one midnight from a meter's points. The order in which they arrived plays no part."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta
from decimal import Decimal

from billing.consumption.interpolation import interpolate
from billing.consumption.points import ZERO, Fix, Held, Point
from billing.consumption.rules import Rules
from billing.days import Month, german_day, midnight

FROZEN_AFTER = timedelta(days=7)
LONGEST_REPORT = timedelta(days=20)
_LONGEST_GAP = timedelta(days=460)  # for a meter that is not known to have been in use throughout
_HARMLESS_FAULTS = frozenset({"power_low"})
_RANK = {"due_date": 1, "reading": 2, "manual": 3}


class Timeline:
    """`anchor` is always the last value before the day that was real and could be believed."""

    def __init__(self, points: Iterable[Point], rules: Rules, accepted: Iterable[tuple[date, Decimal]] = ()) -> None:
        self.rules = rules
        self._points = sorted(
            set(points), key=lambda p: (p.time, -_RANK[p.kind], p.value, p.due_day or date.min, -p.ref)
        )
        self._times = [point.time for point in self._points]
        self._accepted = {point for day, value in accepted for point in self.candidates(day) if point.value == value}
        self._good = [point for point in self._points if point.doubt is None or point in self._accepted]
        self._good_times = [point.time for point in self._good]

    def candidates(self, day: date) -> list[Point]:
        """The points that may stand for this midnight, best first."""
        instant, near = midnight(day), self.rules.near

        def rank(point: Point) -> tuple[object, ...]:
            # On the day of an exchange, the fitter's figures are the only ones that leave no hours out.
            by_fitter = day in self.rules.exchanges and point.kind == "manual" and point.time == instant
            kind = 0 if by_fitter else _RANK[point.kind]
            doubted = (point.doubt == "clock_wrong", point.doubt is not None)
            return doubted, kind, abs(point.time - instant), point.time, -point.value

        nearby = self._between(instant - near, instant + max(near, LONGEST_REPORT))
        return sorted((point for point in nearby if self._stands_for(point, day, instant)), key=rank)

    def observe(self, day: date, point: Point, anchor: Fix | None) -> Fix:
        """The point as this midnight's value, held if it cannot be believed."""
        held, lap = self._judge(anchor, point)
        # A reading is held on arrival against an older register, which a rollover or a review may since have left.
        overtaken = anchor is not None and anchor.points[-1].doubt == point.doubt != "clock_wrong"
        if not (overtaken or (lap and point.doubt == "falling")):
            held = held or point.doubt
        if held is None and self._is_frozen(day, point.value, anchor):
            held = "frozen"
        return Fix(day, point.value, point.kind, (point,), held, added=lap)

    def opening(self, month: Month) -> Fix | None:
        """The anchor for a month whose start is unknown, such as a meter's first: its earliest real point."""
        point = next(iter(self.good_after(month.first_day)), None)
        # On the month's last day it may lie after the meter's own due-date value.
        if point is None or point.time > midnight(month.last_day):
            return None
        return Fix(german_day(point.time), point.value, point.kind, (point,))

    def jumps(self, before: Fix, after: Fix) -> bool:
        """Whether the register rises by more than the capacity allows."""
        if after.value is None:
            return False
        return self._judge(before, replace(after.points[0], time=midnight(after.day), value=after.value))[0] == "jump"

    def last_before(self, day: date, anchor: Fix | None) -> Point | None:
        """The newest real point before this midnight that can be believed."""
        index = bisect_left(self._good_times, midnight(day))
        point = self._good[index - 1] if index else None
        if anchor is None:
            return point
        later = point is not None and point.time > midnight(anchor.day)
        return point if later and point and self._judge(anchor, point)[0] is None else anchor.foothold

    def good_after(self, day: date) -> Sequence[Point]:
        return self._good[bisect_right(self._good_times, midnight(day)) :]

    def interpolated(self, day: date, anchor: Fix | None, *, skip_bad: bool = False) -> Fix | None:
        before = self.last_before(day, anchor)
        if before is None or self.rules.is_removed(day):
            return None
        for after in self.good_after(day):
            if after.time - before.time > _LONGEST_GAP and not self.rules.is_installed(day):
                return None
            fix = self._place(day, before, after, anchor)
            if fix.held is None or not skip_bad:
                return fix
        return None

    def lap_since(self, anchor: Fix | None, point: Point) -> Decimal:
        return self._judge(anchor, point)[1]

    def _place(self, day: date, before: Point, after: Point, anchor: Fix | None) -> Fix:
        held, lap = self.rules.judge(before, after)
        if held == "falling":
            return Fix(day, None, "interpolated", (before, after), held)
        if held == "jump" and after in self._accepted:
            held = None
        if before.value == after.value and after.faults and after.time - before.time >= FROZEN_AFTER:
            held = "frozen"
        value = interpolate(day, before, after, self.rules.weights, lap)
        rolled_over = anchor is not None and anchor.value is not None and value < anchor.value
        added = (lap or self.lap_since(anchor, before)) if rolled_over else ZERO
        return Fix(day, value, "interpolated", (before, after), held, added=added, lap=lap)

    def _judge(self, anchor: Fix | None, point: Point) -> tuple[Held | None, Decimal]:
        if anchor is None or anchor.value is None:
            return None, ZERO
        return self.rules.judge(replace(point, time=midnight(anchor.day), value=anchor.value), point)

    def _is_frozen(self, day: date, value: Decimal, anchor: Fix | None) -> bool:
        """It stood still all month while the meter reported anything, or for a week with a real fault."""
        if anchor is None:
            return False
        if day.day == 1 and self._stood_still_within(Month.of(day) - 1):
            return True
        instant = midnight(day)
        alike = [p for p in self._between(midnight(anchor.day), instant + self.rules.near) if p.value == value]
        if value == anchor.value and anchor.day.day == 1:
            following = [point for point in self.good_after(day) if point.kind == "reading"][:1]
            latest = [point for point in alike if point.time > instant - FROZEN_AFTER] or alike
            return any(point.faults and point.value == value for point in (*latest, *following))
        stood_still = bool(alike) and alike[0].time <= instant - FROZEN_AFTER
        return stood_still and any(set(point.faults) - _HARMLESS_FAULTS for point in alike[1:])

    def _stood_still_within(self, month: Month) -> bool:
        """A meter that counts again by the month's end has still missed heat."""
        since: dict[Decimal, datetime] = {}
        faulty = (point for point in self._between(month.start, month.end) if set(point.faults) - _HARMLESS_FAULTS)
        return any(point.time - since.setdefault(point.value, point.time) >= FROZEN_AFTER for point in faulty)

    def _stands_for(self, point: Point, day: date, instant: datetime) -> bool:
        if point.kind == "due_date":
            return point.time == instant
        if abs(point.time - instant) <= self.rules.near:
            return True
        return point.reported and day.day == 1 and point.time < self.rules.report_deadline(day)

    def _between(self, start: datetime, end: datetime) -> list[Point]:
        return self._points[bisect_left(self._times, start) : bisect_right(self._times, end)]
