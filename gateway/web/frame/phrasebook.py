"""German for the finished English messages of drivers, imports and the service.

A pattern is such a message with `{name}` for what varies. A part whose name begins with `cause` is a message itself,
and is translated too. A part that is a day or a time is written the German way, and so is `{figure...}`.
Closing advice to run a command is dropped, unless the pattern has it too.
"""

import re
from collections.abc import Mapping

_LONGEST = 600
_PLACE = re.compile(r"\{\w+\}")
_DAY = re.compile(r"([0-9]{4})-([0-9]{2})-([0-9]{2})( [0-9]{2}:[0-9]{2})?")
_COMMAND = "`heatledger "
_COMMAND_ADVICE = re.compile(
    r"(?:(?<=\.) (?:[A-Z][^.`]*)?`heatledger [^`]*`[^.`]*\.$| and load the file with `[^`]*`)", re.MULTILINE
)


def without_command_advice(english: str) -> str:
    return _COMMAND_ADVICE.sub("", english)


class Phrasebook:
    def __init__(self, patterns: Mapping[str, str]) -> None:
        self._wordings = patterns
        varying = sorted(filter(_PLACE.search, patterns), key=lambda text: -len(_PLACE.sub("", text)))
        # Looking for its longest fixed piece first spares compiling and trying nearly every pattern.
        self._by_clue = [(max(_PLACE.split(text), key=len), text) for text in varying]

    def translate(self, line: str) -> str:
        """The line as it is, if it is not known."""
        if len(line) > _LONGEST:
            return line
        items = [self._look_up(item) for item in line.split(", ")]
        if None not in items:
            return ", ".join(filter(None, items))
        if (known := self._look_up(line)) is not None:
            return known
        if line.endswith(".") and (known := self._look_up(line[:-1])) is not None:
            return f"{known}."
        if (bare := without_command_advice(line)) != line and (german := self.translate(bare)) != bare:
            return german
        return line

    def _look_up(self, line: str) -> str | None:
        if line in self._wordings:
            return self._wordings[line]
        # A pattern's last place would swallow the closing advice, and leave it English.
        advises = without_command_advice(line) != line
        for clue, text in self._by_clue:
            if advises and _COMMAND not in text and not text.endswith("{cause}"):
                continue
            if clue in line and (match := re.fullmatch(_as_regex(text), line)):
                parts = {name: self._part(name, part) for name, part in match.groupdict().items()}
                return self._wordings[text].format_map(parts)
        return None

    def _part(self, name: str, part: str) -> str:
        if name.startswith("cause"):
            return self.translate(part)
        if day := _DAY.fullmatch(part):
            return f"{day[3]}.{day[2]}.{day[1]}{f',{day[4]}' if day[4] else ''}"
        return part.replace(".", ",") if name.startswith("figure") else part


def _as_regex(pattern: str) -> str:
    return re.sub(r"\\\{(\w+)\\\}", r"(?P<\1>.+?)", re.escape(pattern))
