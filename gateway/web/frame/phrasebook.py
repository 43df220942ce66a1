"""German for the finished English messages of tariffs, drivers, imports and the service.

A pattern is a sentence or a few, with `{name}` for what varies. How the name begins says what becomes of that part:

- `cause`: it is a message itself, and is translated too.
- `figure`: it has a digit, and its numbers and days are written the German way. `formula` needs no digit.
- `month`: 2026-01 becomes Januar 2026.
- `list`: names or numbers, joined by "and" or "or".
- Anything else may be a user's text and stays as it is, unless it is just a day or a time.

Of all the ways to cover a message with patterns, the one wins that accounts for most of its letters.
"""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from gateway.web.frame import formats

_LONGEST = 2000
_MOST_SENTENCES = 5  # in one pattern
_DEEPEST = 30  # sentences, items of a list, and causes within causes
_PLACE = re.compile(r"\{(\w+)\}")
_SENTENCE_END = re.compile(r"(?<=[.?]) ")
_DAY = re.compile(r"([0-9]{4})-([0-9]{2})-([0-9]{2})(?: ([0-9]{2}:[0-9]{2}(?::[0-9]{2})?))?")
_MONTH = re.compile(r"[12][0-9]{3}-(?:0[1-9]|1[0-2])")
_UNITS = {"m3": "m³", "m2": "m²", "EUR": "€", "month": "Monat", "day": "Tag"}
_FIGURE = re.compile(rf"{_DAY.pattern}|(?<![\w.])(?:[0-9]+(?:,[0-9]{{3}})*(?:\.[0-9]+)?|{'|'.join(_UNITS)})(?![\w-])")


class _Cover(NamedTuple):
    """`known` counts the characters of the English that patterns account for."""

    known: int
    german: str


class Phrasebook:
    def __init__(self, patterns: Mapping[str, str]) -> None:
        self._wordings = patterns
        # Looking for its longest fixed piece first spares trying nearly every pattern.
        self._by_clue = [(max(_PLACE.split(text)[::2], key=len), text) for text in patterns if _PLACE.search(text)]

    def translate(self, line: str) -> str:
        """What is not known stays as it is."""
        if len(line) > _LONGEST:
            return line
        likely = [(clue, text) for clue, text in self._by_clue if clue in line]
        return _Translation(self._wordings, likely).best(line, _DEEPEST).german


class _Translation:
    def __init__(self, wordings: Mapping[str, str], by_clue: list[tuple[str, str]]) -> None:
        self._wordings = wordings
        self._by_clue = by_clue
        self._found: dict[str, _Cover] = {}

    def best(self, text: str, depth: int) -> _Cover:
        if text not in self._found:
            covers = (_Cover(0, text), *(self._covers(text, depth) if depth else ()))
            self._found[text] = max(covers, key=lambda cover: cover.known)
        return self._found[text]

    def _covers(self, text: str, depth: int) -> Iterator[_Cover]:
        yield from self._whole(text, depth)
        for end in list(_SENTENCE_END.finditer(text))[:_MOST_SENTENCES]:
            head = max(self._whole(text[: end.start()], depth), default=_Cover(0, text[: end.start()]))
            rest = self.best(text[end.end() :], depth - 1)
            yield _Cover(head.known + rest.known, f"{head.german} {rest.german}")
        item, comma, others = text.partition(", ")
        if comma and (head := max(self._matches(item, depth), default=_Cover(0, item))).known:
            rest = self.best(others, depth - 1)
            if rest.known:
                yield _Cover(head.known + rest.known, f"{head.german}, {rest.german}")

    def _whole(self, text: str, depth: int) -> Iterator[_Cover]:
        yield from self._matches(text, depth)
        if text.endswith("."):
            yield from (_Cover(known + 1, f"{german}.") for known, german in self._matches(text[:-1], depth))

    def _matches(self, text: str, depth: int) -> Iterator[_Cover]:
        if text in self._wordings:
            yield _Cover(len(text), self._wordings[text])
        for clue, pattern in self._by_clue:
            if clue in text and (parts := _parts(pattern, text)):
                causes = {name: self.best(part, depth - 1) for name, part in parts.items() if name.startswith("cause")}
                inner, fixed = sum(cause.known for cause in causes.values()), _PLACE.sub("", pattern)
                if inner or not causes or re.search("[a-z]", fixed):
                    german = {name: _written(name, part) for name, part in parts.items()}
                    german |= {name: cause.german for name, cause in causes.items()}
                    yield _Cover(len(fixed) + inner, self._wordings[pattern].format_map(german))


def _parts(pattern: str, text: str) -> dict[str, str]:
    """Each place takes as little as it can. No regular expression is needed, so none is kept in memory."""
    first, *pieces = _PLACE.split(pattern)
    if not text.startswith(first) or not text.endswith(pieces[-1]):
        return {}
    parts, start, stop = {}, len(first), len(text) - len(pieces[-1])
    for at in range(0, len(pieces), 2):
        name, after = pieces[at : at + 2]
        least = 0 if after.startswith(('"', "`")) else 1
        end = stop if at == len(pieces) - 2 else text.find(after, start + least, stop)
        if end < start + least or (name.startswith("figure") and not re.search("[0-9]", text[start:end])):
            return {}
        parts[name], start = text[start:end], end + len(after)
    return parts


def _written(name: str, part: str) -> str:
    if name.startswith(("figure", "formula")):
        return _FIGURE.sub(_german_figure, part)
    if name.startswith("list"):
        return part.replace(" and ", " und ").replace(" or ", " oder ")
    if name.startswith("month") and _MONTH.fullmatch(part):
        return formats.month(part)
    return _german_figure(day) if (day := _DAY.fullmatch(part)) else part


def _german_figure(found: re.Match[str]) -> str:
    if found[1]:
        return f"{found[3]}.{found[2]}.{found[1]}{f', {found[4]}' if found[4] else ''}"
    if found[0] in _UNITS:
        return _UNITS[found[0]]
    whole, _, places = found[0].replace(",", "").partition(".")
    whole = re.sub(r"(?<=[0-9])(?=(?:[0-9]{3})+$)", ".", whole)
    return f"{whole},{places}" if places else whole
