"""The register on a day within a month: for a move, an exchange or a change of price."""

from dataclasses import replace
from datetime import date
from fractions import Fraction

from billing.consumption.interpolation import part_until
from billing.consumption.points import ZERO, Fix
from billing.consumption.timeline import Timeline
from billing.days import ONE_DAY, Month, midnight
from billing.tariff.numbers import round_half_up


def fix_cut(timeline: Timeline, day: date, start: Fix | None, end: Fix | None) -> Fix | None:
    """`start` and `end` are the values at either end of the month. The result's `added` counts from `start`."""
    if start and not start.usable:
        return replace(start, day=day) if start.held != "clock_wrong" else fix_cut(timeline, day, None, end)
    if start is None and (opening := timeline.opening(Month.of(day))) and opening.day < day:
        start = opening
    if start and end and end.usable and end.estimate and end.guessed is None and end.estimate.first >= start.day:
        return replace(end, day=day) if end.estimate.last < day else _share_of_estimate(timeline, day, start, end)
    if end and end.held == "frozen" and day == timeline.rules.removal_within(Month.of(day)):
        return replace(end, day=day)
    anchor = start if start and start.guessed is None else None
    seen = [timeline.observe(day, point, anchor) for point in timeline.candidates(day)]
    seen = [_within(timeline, fix, anchor, end) for fix in seen if fix.held != "clock_wrong"]
    if found := next((fix for fix in seen if fix.held in (None, "frozen")), None):
        return _as_reviewed(found, end)
    if seen:
        return seen[0]
    if between := timeline.interpolated(day, anchor):
        return _within(timeline, _as_reviewed(between, end), anchor, end)
    if end and end.usable and end.guessed is not None:
        return _share_of_estimate(timeline, day, start, end)
    return None


def _as_reviewed(fix: Fix, end: Fix | None) -> Fix:
    """A frozen register waits for the month's value, which is the one that a person decides on."""
    return replace(fix, held=None) if fix.held == "frozen" and end and end.usable else fix


def _within(timeline: Timeline, fix: Fix, start: Fix | None, end: Fix | None) -> Fix:
    """A register within the month has to fit the one at its end."""
    if end is None or end.held or end.value is None or fix.value is None or end.guessed is not None:
        return fix
    if fix.value + fix.added > end.value + end.added:
        return replace(fix, held=fix.held or "falling")
    if start is None or timeline.jumps(start, end):  # the month's whole rise has been accepted, or is not known
        return replace(fix, held=None) if fix.held == "jump" else fix
    return replace(fix, held=fix.held or "jump") if timeline.jumps(fix, end) else fix


def _share_of_estimate(timeline: Timeline, day: date, start: Fix | None, end: Fix) -> Fix | None:
    estimate, month = end.estimate, Month.of(day)
    if estimate is None or end.value is None:
        return None
    since = max(month.start, end.points[0].time) if end.guessed is not None else midnight(estimate.first)
    if midnight(day) < since:
        return None
    part = part_until(midnight(day), since, midnight(estimate.last + ONE_DAY), timeline.rules.weights)
    kwh = round_half_up(Fraction(estimate.kwh) * part, 0)
    # With `guessed`, the estimate runs up to the month's value; without, it stands in for the whole month.
    value = end.value - estimate.kwh if end.guessed is not None else start.value if start else None
    if value is None:
        return None
    point = end.points[0]
    return Fix(
        day,
        value + kwh,
        "estimated",
        (point,),
        added=end.added if end.guessed is not None else ZERO,
        guessed=value + kwh - point.value,
        estimate=replace(estimate, last=day - ONE_DAY, kwh=kwh),
    )
