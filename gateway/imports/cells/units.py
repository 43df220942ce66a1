"""Units in headers and cells, and their exact factors."""

import re
import unicodedata
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction

from billing.tariff.numbers import shown

Units = Mapping[str, Fraction | int]

ENERGY: Units = {
    "kwh": 1,
    "mwh": 1000,
    "gwh": 10**6,
    "wh": Fraction(1, 1000),
    "gj": Fraction(2500, 9),
    "mj": Fraction(5, 18),
}
POWER: Units = {"kw": 1, "mw": 1000, "w": Fraction(1, 1000)}
VOLUME: Units = {"m3": 1, "cbm": 1, "l": Fraction(1, 1000), "liter": Fraction(1, 1000)}
FLOW: Units = {"m3/h": 1, "m3h": 1, "l/h": Fraction(1, 1000)}
AREA: Units = {"m2": 1, "qm": 1}
TEMPERATURE: Units = {"c": 1}
MONEY: Units = {"eur": 1, "ct": Fraction(1, 100)}
PERCENT: Units = {"%": 1, "percent": 1, "prozent": 1}
ENERGY_PRICE: Units = {"eur/mwh": 1, "ct/kwh": 10, "eur/kwh": 1000}

_ALL = (ENERGY, POWER, VOLUME, FLOW, AREA, TEMPERATURE, MONEY, PERCENT, ENERGY_PRICE)
_KNOWN = frozenset(unit for units in _ALL for unit in units)
_JOULE_PLACES = 6


def unit_key(text: str) -> str:
    plain = unicodedata.normalize("NFKC", text).casefold().strip("()[] ").removeprefix("in ")
    plain = re.sub(r"[\s°^.]|grad|(?<=w)_?th$|(?<=wh)_?th$", "", re.sub(r" (je|pro|per) ", "/", plain))
    return plain.replace("€", "eur").replace("euro", "eur").replace("cent/", "ct/")


def is_unit(text: str) -> bool:
    return unit_key(text) in _KNOWN


def units_around(unit: str) -> Units:
    """Every unit of the same kind, with its factor to this one. Empty for a unit that is not known."""
    key = unit_key(unit)
    family = next((units for units in _ALL if key in units), {})
    return {name: Fraction(factor) / family[key] for name, factor in family.items()}


def convert(value: Decimal, factor: Fraction | int) -> Decimal:
    """Exact, but for joules: a ninth has no end, and is rounded as it is in a telegram."""
    if factor == 1:
        return value
    result = Fraction(value) * factor
    return shown(result, _JOULE_PLACES if result.denominator % 3 == 0 else 30)
