"""Right answers on real telegrams, against the other Python readers. Needs the `bench` extra and HEATLEDGER_CORPUS.

The peers list records and do not say which is the register, so they get the benefit of the doubt: an answer is right
if any of their energy records (volume, where the case has no energy) has the known value. Ours must be in its field.
"""

import json
import os
import random
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import meterbus
import pymbusparser

from drivers import Decoder

WRONG_KEYS = 2000
Values = Iterator[tuple[str, float]]
Reader = Callable[[list[bytes], bytes | None], Values]

FIELDS = ("energy_kwh", "volume_m3")
# The peers' units, and their worth in the field's unit.
UNITS = {
    **dict.fromkeys(("W.h", "MeasureUnit.WH"), ("energy_kwh", 1e-3)),
    **dict.fromkeys(("J", "MeasureUnit.J"), ("energy_kwh", 1 / 3.6e6)),
    **dict.fromkeys(("cal", "cal_IT"), ("energy_kwh", 1.163e-6)),
    **dict.fromkeys(("m3", "MeasureUnit.M3"), ("volume_m3", 1.0)),
    "MeasureUnit.KWH": ("energy_kwh", 1.0),
}


def read_heatledger(telegrams: list[bytes], key: bytes | None) -> Values:
    decoder = Decoder([key] if key else [], accept_decrypted=True)
    reading = [decoder.decode(telegram) for telegram in telegrams][-1]
    yield from ((name, float(value)) for name in FIELDS if (value := getattr(reading, name)) is not None)


def read_pymbusparser(telegrams: list[bytes], key: bytes | None) -> Values:
    for record in json.loads(pymbusparser.render(telegrams[-1].hex(), "json", key=key)).get("records", []):
        yield from _converted(record.get("unit"), record["value"].get("value"))


def read_pymeterbus(telegrams: list[bytes], key: bytes | None) -> Values:
    if key:
        meterbus.add_wmbus_encryption_key(telegrams[-1][7:3:-1], key)
    for record in meterbus.load(telegrams[-1]).records:
        try:
            yield from _converted(record.interpreted["unit"], record.interpreted["value"])
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
            continue  # one record's failure should not hide the others


def _converted(unit: str | None, value: Any) -> Values:
    if unit in UNITS and value is not None:
        name, worth = UNITS[unit]
        yield name, float(value) * worth


def values(reader: Reader, case: dict[str, Any], key: bytes | None) -> list[tuple[str, float]]:
    found: list[tuple[str, float]] = []
    try:
        found.extend(reader([bytes.fromhex(telegram) for telegram in case["telegrams"]], key))
    except Exception:  # each peer refuses in its own way
        return found
    return found


def is_right(reader: Reader, case: dict[str, Any]) -> bool:
    field = next(name for name in FIELDS if name in case["expect"])
    known, key = case["expect"][field], bytes.fromhex(case["key"]) if case["key"] else None
    return any(name == field and abs(value - known) < 1e-3 for name, value in values(reader, case, key))


def inventions(reader: Reader, cases: list[dict[str, Any]]) -> int:
    chance = random.Random(1)
    return sum(bool(values(reader, cases[n % len(cases)], chance.randbytes(16))) for n in range(WRONG_KEYS))


def main() -> None:
    corpus = os.environ.get("HEATLEDGER_CORPUS") or sys.exit("Set HEATLEDGER_CORPUS to the folder of outside data.")
    lines = (Path(corpus) / "telegrams/heat-meters.jsonl").read_text().splitlines()
    cases = [case for case in map(json.loads, lines) if case["expect"].keys() & FIELDS]
    encrypted = [case for case in cases if case["key"]]
    readers = {"heatledger": read_heatledger, "pymbusparser": read_pymbusparser, "pyMeterBus": read_pymeterbus}
    for name, reader in readers.items():
        right, invented = sum(is_right(reader, case) for case in cases), inventions(reader, encrypted)
        print(f"{name}: {right} of {len(cases)} right; a value under {invented} of {WRONG_KEYS} wrong keys")


if __name__ == "__main__":
    main()
