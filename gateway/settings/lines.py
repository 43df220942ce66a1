"""Finds the line of a key in TOML text, which the parser does not keep."""

import re
from collections import Counter

KeyPath = tuple[str | int, ...]


def line_of(text: str, wanted: KeyPath) -> int | None:
    """The line of the key or, failing that, of the nearest table around it."""
    lines: dict[KeyPath, int] = {}
    repeats: Counter[KeyPath] = Counter()
    table: KeyPath = ()
    for number, line in enumerate(text.splitlines(), 1):
        if header := re.match(r"\s*(\[\[?)([^\[\]=]+)\]", line):
            table = _split(header[2])
            lines.setdefault(table, number)
            if header[1] == "[[":
                repeats[table] += 1
                table = (*table, repeats[table] - 1)
            lines.setdefault(table, number)
        elif key := re.match(r"\s*([^#=]+?)\s*=", line):
            lines.setdefault(table + _split(key[1]), number)
    return next((lines[wanted[:size]] for size in range(len(wanted), 0, -1) if wanted[:size] in lines), None)


def _split(dotted: str) -> KeyPath:
    return tuple(part.strip().strip("\"'") for part in dotted.split("."))
