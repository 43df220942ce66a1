"""Texts are written in English where they are used; each area's `de.toml` has the German.

`{name}` is filled in. `one|many` is chosen by `count`. What follows `##` tells equal English texts apart, unseen.
"""

import re
import tomllib
from datetime import date, datetime
from decimal import Decimal
from functools import cache
from pathlib import Path

from billing.days import Month
from gateway.web.frame import formats
from gateway.web.frame.language import language

WEB = Path(__file__).parent.parent
_LONGEST_MESSAGE = 600


def _(text: str, /, **values: object) -> str:
    """The text in the reader's language, with numbers and dates written their way."""
    wording = german().get(text) if language.get() == "de" else None
    forms = (wording or text.partition("##")[0]).split("|")
    form = forms[0] if values.get("count") == 1 else forms[-1]
    return form.format_map({name: _written(value) for name, value in values.items()}) if values else form


def N_(text: str) -> str:
    """Marks a text that is translated later, when the reader is known."""
    return text


def message(english: str) -> str:
    """A finished message from outside the dashboard, in German where a `messages.toml` knows its pattern."""
    if language.get() != "de":
        return english
    return "\n".join(map(_german_line, english.splitlines()))


def read_catalogues(name: str) -> dict[Path, dict[str, str]]:
    return {path: tomllib.loads(path.read_text("utf-8")) for path in sorted(WEB.glob(f"*/{name}"))}


@cache
def german() -> dict[str, str]:
    return {text: wording for texts in read_catalogues("de.toml").values() for text, wording in texts.items()}


def _written(value: object) -> object:
    if isinstance(value, Decimal | int):
        return formats.number(value)
    if isinstance(value, date):
        return formats.moment(value) if isinstance(value, datetime) else formats.day(value)
    return formats.month(value) if isinstance(value, Month) else value


@cache
def _message_patterns() -> list[tuple[re.Pattern[str], str]]:
    known = {text: wording for texts in read_catalogues("messages.toml").values() for text, wording in texts.items()}
    most_exact_first = sorted(known, key=lambda text: -len(re.sub(r"\{\w+\}", "", text)))
    return [
        (re.compile(re.sub(r"\\\{(\w+)\\\}", r"(?P<\1>.+?)", re.escape(text))), known[text])
        for text in most_exact_first
    ]


def _german_line(line: str) -> str:
    for pattern, wording in _message_patterns() if len(line) <= _LONGEST_MESSAGE else ():
        if match := pattern.fullmatch(line):
            parts = match.groupdict()
            if "cause" in parts:  # a message within the message
                parts["cause"] = _german_line(parts["cause"])
            return wording.format_map(parts)
    return line
