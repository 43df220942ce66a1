"""Texts are written in English where they are used; each area's `de.toml` has the German.

`{name}` is filled in. `one|many` is chosen by `count`. What follows `##` tells equal English texts apart, unseen.
"""

import tomllib
from datetime import date, datetime
from decimal import Decimal
from functools import cache
from pathlib import Path

from billing.days import Month
from gateway.web.frame import formats
from gateway.web.frame.language import language
from gateway.web.frame.phrasebook import Phrasebook

WEB = Path(__file__).parent.parent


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
    return "\n".join(map(_phrasebook().translate, english.splitlines()))


def read_catalogues(name: str) -> dict[Path, dict[str, str]]:
    return {path: tomllib.loads(path.read_text("utf-8")) for path in sorted(WEB.glob(f"*/{name}"))}


@cache
def german() -> dict[str, str]:
    return _merged("de.toml")


@cache
def _phrasebook() -> Phrasebook:
    return Phrasebook(_merged("messages.toml"))


def _merged(name: str) -> dict[str, str]:
    return {text: wording for texts in read_catalogues(name).values() for text, wording in texts.items()}


def _written(value: object) -> object:
    if isinstance(value, Decimal | int):
        return formats.number(value)
    if isinstance(value, date):
        return formats.moment(value) if isinstance(value, datetime) else formats.day(value)
    return formats.month(value) if isinstance(value, Month) else value
