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
    if start and end and end.usable and end.estimate and end.guessed is None:
        return _share_of_estimate(timeline, day, start, end)
    anchor = start if start and start.guessed is None else None
    seen = [timeline.observe(day, point, anchor) for point in timeline.candidates(day)]
    seen = [_within(fix, end) for fix in seen if fix.held != "clock_wrong"]
    # Frozen is for the month's review: a few days without heat prove nothing, and nobody could accept them.
    found = next((replace(fix, held=None) for fix in seen if fix.held in (None, "frozen")), None)
    if found or seen:
        return found or seen[0]
    if between := timeline.interpolated(day, anchor):
        return _within(replace(between, held=None) if between.held == "frozen" else between, end)
    if end and end.usable and end.guessed is not None:
        return _share_of_estimate(timeline, day, start, end)
    return None


def _within(fix: Fix, end: Fix | None) -> Fix:
    """A value near the month's end may have been taken before a reading that is near this day."""
    if end is None or end.held or end.value is None or fix.value is None or end.guessed is not None:
        return fix
    if fix.value + fix.added <= end.value + end.added:
        return fix
    return replace(fix, held=fix.held or "falling")


def _share_of_estimate(timeline: Timeline, day: date, start: Fix | None, end: Fix) -> Fix | None:
    estimate, month = end.estimate, Month.of(day)
    if estimate is None or end.value is None:
        return None
    since = max(month.start, end.points[0].time) if end.guessed is not None else month.start
    if midnight(day) < since:
        return None
    part = part_until(midnight(day), since, month.end, timeline.rules.weights)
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
