"""The register on a day within a month: for a move, an exchange or a change of price."""

from dataclasses import replace
from datetime import date
from fractions import Fraction

from billing.consumption.interpolation import part_until
from billing.consumption.points import ZERO, Fix
from billing.consumption.timeline import Timeline
from billing.days import ONE_DAY, Month, midnight
from billing.information.metering import Estimate
from billing.tariff.numbers import round_half_up
from billing.tariff.seasons import share_of_year


def fix_cut(timeline: Timeline, day: date, start: Fix | None, end: Fix | None) -> Fix | None:
    """`start` and `end` are the values at either end of the month. The result's `added` counts from `start`."""
    if start and not start.usable:
        return replace(start, day=day) if start.held != "clock_wrong" else fix_cut(timeline, day, None, end)
    if start and end and end.usable and end.estimate and end.guessed is None:
        return _share_of_estimate(timeline, day, start, end)
    anchor = start if start and start.guessed is None else None
    seen = [timeline.observe(day, point, anchor) for point in timeline.candidates(day)]
    seen = [_within(fix, end) for fix in seen if fix.held != "clock_wrong"]
    found = next((fix for fix in seen if fix.held in (None, "frozen")), None)
    if found and found.held and start and timeline.rules.is_removed(day + ONE_DAY):
        return _with_missed_heat(found, start, timeline)
    if found or seen:
        # Whether a meter that stays is frozen is decided at the month's end.
        return replace(found, held=None) if found else seen[0]
    if between := timeline.interpolated(day, anchor):
        return _within(replace(between, held=None) if between.held == "frozen" else between, end)
    if end and end.usable and end.guessed is not None:
        return _share_of_estimate(timeline, day, start, end)
    return None


def _within(fix: Fix, end: Fix | None) -> Fix:
    """A register within the month has to fit the one at its end."""
    if end is None or end.held or end.value is None or fix.value is None or end.guessed is not None:
        return fix
    if fix.value + fix.added <= end.value + end.added:
        return replace(fix, held=None) if fix.held == "jump" else fix  # the month's whole rise is believed
    return replace(fix, held=fix.held or "falling")


def _with_missed_heat(frozen: Fix, start: Fix, timeline: Timeline) -> Fix:
    """A frozen meter that is taken out has no month's end to review. Its last days follow the month before."""
    before, weights = Month.of(frozen.day) - 1, timeline.rules.weights
    last, usual = frozen.day - ONE_DAY, share_of_year(before.first_day, before.last_day, weights)
    if start.consumption is None or start.value is None or frozen.value is None or not usual:
        return replace(frozen, held=None)
    kwh = round_half_up(Fraction(start.consumption) * share_of_year(start.day, last, weights) / usual, 0)
    missed = kwh - (frozen.value - start.value + frozen.added)
    if missed <= 0:
        return replace(frozen, held=None)
    estimate = Estimate(start.day, last, kwh, "other", start.consumption)
    return replace(frozen, held=None, source="estimated", added=frozen.added + missed, estimate=estimate)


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
