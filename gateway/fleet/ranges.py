"""Sets of message numbers, kept as ranges."""

from collections.abc import Iterable, Sequence

Span = tuple[int, int]  # first and last, both included


def merged(spans: Iterable[Sequence[int]]) -> list[Span]:
    """The same numbers as few ranges, in rising order."""
    result: list[Span] = []
    for first, last in sorted((span[0], span[1]) for span in spans if span[0] <= span[1]):
        if result and first <= result[-1][1] + 1:
            result[-1] = result[-1][0], max(last, result[-1][1])
        else:
            result.append((first, last))
    return result


def unbroken_to(spans: Sequence[Sequence[int]]) -> int:
    """Merged ranges hold every number from 1 to this one."""
    return spans[0][1] if spans and spans[0][0] == 1 else 0


def gaps(spans: Sequence[Sequence[int]], last: int) -> list[Span]:
    """The numbers from 1 to `last` that merged ranges lack."""
    starts = [1, *(span[1] + 1 for span in spans)]
    ends = [*(span[0] - 1 for span in spans), last]
    return within(zip(starts, ends, strict=True), 1, last)


def within(spans: Iterable[Span], first: int, last: int) -> list[Span]:
    clipped = ((max(start, first), min(end, last)) for start, end in spans)
    return [(start, end) for start, end in clipped if start <= end]


def without(spans: Sequence[Span], number: int) -> list[Span]:
    last = max((end for _, end in spans), default=0)
    return [*within(spans, 1, number - 1), *within(spans, number + 1, last)]
