"""Changing the settings file's text, so that its comments stay."""

import re
from collections.abc import Mapping, MutableMapping, Sequence
from decimal import Decimal
from pathlib import Path

import tomlkit
from tomlkit.items import AoT, InlineTable, Item, Table

# tomlkit counts the comments above a table to the one before it. A table that goes is therefore only emptied, and
# its marked header is taken out of the text.
_GONE = "heatledger-removes-this-line"


def edited(text: str, changes: Mapping[str, object]) -> str:
    document = tomlkit.parse(text)
    for dotted, value in changes.items():
        *names, key = dotted.split(".")
        table: MutableMapping[str, object] = document
        for name in names:
            inner = table.setdefault(name, tomlkit.table())
            assert isinstance(inner, MutableMapping)
            table = inner
        _set(table, key, _for_toml(value))
    return re.sub(rf"(?m)^.*# {_GONE}\r?$\n?", "", tomlkit.dumps(document))


def _set(table: MutableMapping[str, object], key: str, value: object) -> None:
    old = table.get(key)
    if isinstance(old, AoT) and isinstance(value, list | None):
        _update_list(old, value or [])
    elif isinstance(old, Table) and isinstance(value, dict):
        _update(old, value)
    elif value is None:
        table.pop(key, None)
    elif isinstance(old, InlineTable) and isinstance(value, dict):
        inline = tomlkit.inline_table()
        inline.update(value)
        table[key] = inline
    else:
        table[key] = value


def _update(table: Table, values: Mapping[str, object]) -> None:
    closing = _take_closing_comments(table)
    for key in [*table, *(key for key in values if key not in table)]:
        _set(table, key, values.get(key))
    _put_back(table, closing)


def _update_list(tables: AoT, entries: Sequence[Mapping[str, object]]) -> None:
    """Entries keep their places: new ones come last, and those go that are least like any that stay."""
    staying: list[Table] = list(tables)
    while len(staying) > len(entries):
        place = max(range(len(staying)), key=lambda at: _likeness([*staying[:at], *staying[at + 1 :]], entries))
        _remove(staying.pop(place))
    for table, entry in zip(staying, entries, strict=False):
        _update(table, entry)
    for entry in entries[len(staying) :]:
        closing = _take_closing_comments(tables[-1])
        tables.append(dict(entry))
        _put_back(tables[-1], closing)


def _likeness(tables: Sequence[Table], entries: Sequence[Mapping[str, object]]) -> int:
    pairs = zip(tables, entries, strict=False)
    return sum(table.get(key) == value for table, entry in pairs for key, value in entry.items())


def _remove(table: Table) -> None:
    for key, value in list(table.items()):
        if isinstance(value, Table):
            _remove(value)
        else:
            del table[key]
    table.comment(_GONE)


def _take_closing_comments(table: Table) -> list[Item]:
    """They speak of what follows, so what is added goes before them."""
    body, closing = table.value.body, []
    while body and body[-1][0] is None and body[-1][1].as_string():
        closing.append(body.pop()[1])
    return closing[::-1]


def _put_back(table: Table, closing: Sequence[Item]) -> None:
    table.value.body.extend((None, item) for item in closing)


def _for_toml(value: object) -> object:
    if isinstance(value, Decimal):
        return tomlkit.value(format(value, "f"))
    if isinstance(value, Mapping):
        return {str(key): _for_toml(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_for_toml(item) for item in value]
    return str(value) if isinstance(value, Path) else value
