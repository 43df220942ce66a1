"""A tariff file's bytes, as editors save them, to its TOML tables."""

import codecs
import re
import tomllib
from decimal import Decimal

from billing.tariff.errors import Fault, TariffError

MAX_BYTES = 256 * 1024

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What comes along unseen with text copied from a price sheet.
_UNSEEN = str.maketrans(
    {"\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2212": "-", "\u200b": None, "\u00ad": None, "\ufeff": None}
)
_HINTS = (
    (r"=\s*[„“”‚‘’«»]|[“”’]\s*$", 'It has typographic quotes. Use straight ones: "…".'),
    (r"^[^=\"]*[äöüÄÖÜß]", "Write a key without umlauts; the `name` that customers read can have them."),
    (r"=\s*(?:[Jj]a|[Nn]ein|[Yy]es|[Nn]o|True|False)\b", "Write true or false, in small letters."),
    (r"[0-9]{1,2}\.[0-9]{1,2}\.[0-9]{4}", "Write a date as 2026-01-31."),
    (r"=\s*-?[0-9.]*[0-9],[0-9]", "It has a decimal comma. Write 85.79, with no marks between thousands."),
    (r"[=\[,]\s*[–—][0-9]", "It has a dash in place of a minus sign."),
    (r"=\s*[0-9]{2}-[0-9]{2}\b|\[\s*[0-9]{2}-[0-9]{2}\b", 'Put a day of the year in quotes: "01-01".'),
    (r"=[^\"'\[{]*[*×/A-Za-z(]", 'Put text and formulas in quotes: "…".'),
)


def decode(content: str | bytes, origin: str) -> str:
    """UTF-8, UTF-16 or Windows-1252 to text with plain line ends."""
    if len(content) > MAX_BYTES:
        raise TariffError([Fault(origin, "", f"A tariff file may have {MAX_BYTES // 1024} kB at most.")])
    try:
        text = content if isinstance(content, str) else _decode_bytes(content)
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        cause = (
            "This holds a character that fits no one encoding with the rest. Save the tariff as plain text in UTF-8."
        )
        raise TariffError([Fault(origin, f"line {line}", cause)]) from None
    if "\0" in text:
        raise TariffError([Fault(origin, "", "This is not a text file. Save the tariff as plain text in UTF-8.")])
    return re.sub(r"\r+\n?", "\n", text).removeprefix("\ufeff").removesuffix("\x1a")


def _decode_bytes(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding)
    if b"\0" in content[:2]:
        return content.decode("utf-16-le" if content[0] else "utf-16-be")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        if re.search(rb"[\xc2\xc3][\x80-\xbf]|\xe2[\x80-\xbf]{2}", content):
            raise  # mostly UTF-8: as Windows-1252 its umlauts would be garbled in silence
        return content.decode("cp1252")


def load(text: str, origin: str) -> dict[str, object]:
    text = text.translate(_UNSEEN)
    try:
        return tomllib.loads(text, parse_float=Decimal)
    except tomllib.TOMLDecodeError as error:
        raise TariffError([_syntax_fault(text, origin, str(error))]) from None
    except RecursionError:
        raise TariffError([Fault(origin, "", "Its lists or tables are nested too deeply.")]) from None
    except (ValueError, ArithmeticError):
        raise TariffError([Fault(origin, "", "It holds a number that is far too large.")]) from None


def _syntax_fault(text: str, origin: str, message: str) -> Fault:
    place = re.search(r" \(at (?:line ([0-9]+), column [0-9]+|end of document)\)$", message)
    lines = text.split("\n")
    number = int(place[1]) if place and place[1] else len(lines)
    line = lines[number - 1].strip()[:200]
    hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "")
    if not hint or message.startswith(("Cannot", "Duplicate")):
        hint = f"{message[: place.start()] if place else message}."
    return Fault(origin, f"line {number}", f"`{line}` is not TOML. {hint}")
