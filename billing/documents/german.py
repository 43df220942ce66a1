"""Numbers, money and dates as a German letter writes them. A no-break space holds a number and its unit together."""

import re
from datetime import date
from decimal import ROUND_HALF_UP, Decimal

from billing.days import Month

NO_BREAK = "\u00a0"
MONTHS = (
    *("Januar", "Februar", "März", "April", "Mai", "Juni"),
    *("Juli", "August", "September", "Oktober", "November", "Dezember"),
)
_SWAP_MARKS = str.maketrans(",.", ".,")
_UNIT_WORDS = {"EUR": "€", "a": "Jahr", "month": "Monat", "m3": "m³", "m2": "m²", "day": "Tag"}


def number(value: Decimal | int, places: int | None = None, *, at_most: int = 6) -> str:
    """With `places` exactly that many decimals; otherwise as many as the value needs, up to `at_most`."""
    digits = at_most if places is None else places
    rounded = Decimal(value).quantize(Decimal(1).scaleb(-digits), ROUND_HALF_UP) + 0  # adding 0 drops the sign of -0
    text = f"{rounded:,f}"
    if places is None and "." in text:
        text = text.rstrip("0").rstrip(".")
    return text.translate(_SWAP_MARKS)


def price(value: Decimal) -> str:
    """With the decimals that the price was fixed at: two at least, six at most."""
    return number(value, min(max(-int(value.as_tuple().exponent), 2), 6))


def euros(value: Decimal) -> str:
    return f"{number(value, 2)}{NO_BREAK}€"


def kwh(value: Decimal) -> str:
    return f"{number(value, at_most=3)}{NO_BREAK}kWh"


def percent(value: Decimal, places: int | None = None) -> str:
    return f"{number(value, places, at_most=2)}{NO_BREAK}%"


def unit(name: str) -> str:
    """`EUR/kW/a` becomes `€/kW/Jahr`."""
    return "/".join(_UNIT_WORDS.get(part, part) for part in name.split("/"))


def day(value: date) -> str:
    return f"{value.day:02}.{value.month:02}.{value.year:04}"


def period(first: date, last: date) -> str:
    return day(first) if first == last else f"{day(first)} – {day(last)}"


def month(value: Month) -> str:
    return f"{MONTHS[value.number - 1]} {value.year}"


def short_month(value: Month) -> str:
    return f"{MONTHS[value.number - 1][:3]} {value.year % 100:02}"


def span(first: date, last: date) -> str:
    """A whole month or year by its name, anything else by its days."""
    if (first, last) == (Month.of(first).first_day, Month.of(first).last_day):
        return month(Month.of(first))
    if (first, last) == (date(first.year, 1, 1), date(first.year, 12, 31)):
        return str(first.year)
    return period(first, last)


def iban(value: str) -> str:
    return NO_BREAK.join(value[start : start + 4] for start in range(0, len(value), 4))


def listed(words: list[str]) -> str:
    """`a, b und c`."""
    return " und ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def priced(value: Decimal, name: str) -> str:
    return f"{price(value)}{NO_BREAK}{unit(name)}"


def formula(text: str) -> str:
    """With decimal commas, so that a function's arguments need semicolons."""
    with_commas = re.sub(r"(?<=[0-9])\.(?=[0-9])", ",", text.replace(",", ";"))
    with_commas = re.sub(r"previous\(\s*(\w+)\s*\)", r"\1_alt", with_commas)
    return with_commas.replace("*", "×").replace(" - ", " − ")
