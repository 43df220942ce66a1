"""From bytes to text."""

import codecs
import re

from gateway.imports.report import Unreadable, quoted

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_GERMAN_LETTER = re.compile("[A-Za-z][äöüß]|[ÄÖÜ][a-z]")
_OTHER_CODE_PAGES = {"cp850": "MS-DOS", "mac_roman": "old Macs"}
# Other scripts come out of Windows-1252 as runs of odd letters, and Polish or Sorbian with signs inside words.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f\xa0–—…•·€„“”äöüÄÖÜß]{3}|[a-z][³¹¿£¥][a-z]")
_SAMPLE = 2**20


def decode_text(data: bytes, encoding: str | None = None) -> str:
    """A byte-order mark counts first, then the encoding that is named, then UTF-8, then Windows-1252."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    named = None if data.startswith(codecs.BOM_UTF8) else encoding
    if stated := marked or named or _unmarked_utf16(data):
        return _decode_as(data, stated).removeprefix("\ufeff")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return _decode_legacy(data)


def _decode_as(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        cause = f"The file is not in {quoted(encoding)}, or is cut short."
        raise Unreadable(cause, "encoding", row=data.count(b"\n", 0, error.start) + 1) from None
    except (LookupError, ValueError):
        raise Unreadable(f"There is no encoding {quoted(encoding)}. Try utf-8 or cp1252.", "encoding") from None


def _unmarked_utf16(data: bytes) -> str | None:
    start = data[:200]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) * 3 < len(start) or not start:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _decode_legacy(data: bytes) -> str:
    as_utf8 = data.decode("utf-8-sig", "surrogateescape")
    # Lines pasted into a UTF-8 file from a Windows program leave single bytes between proper characters.
    if re.search("[äöüÄÖÜß€]", as_utf8) or data.startswith(codecs.BOM_UTF8):
        return _STRAY_BYTE.sub(lambda byte: _decode_stray(ord(byte[0]) - 0xDC00), as_utf8)
    fit = _german_letters(data, "cp1252")
    for code_page, system in _OTHER_CODE_PAGES.items():
        if _german_letters(data, code_page) > fit:
            cause = f"The letters could be those of Windows or of {system}. Name --encoding cp1252 or {code_page}."
            raise Unreadable(cause, "encoding")
    try:
        text = data.decode("cp1252")
    except UnicodeDecodeError:
        raise _unknown_encoding() from None
    if odd := _NOT_WESTERN.search(text):
        raise _unknown_encoding(text.count("\n", 0, odd.start()) + 1)
    return text


def _decode_stray(byte: int) -> str:
    try:
        return bytes([byte]).decode("cp1252")
    except UnicodeDecodeError:
        raise _unknown_encoding() from None


def _unknown_encoding(row: int | None = None) -> Unreadable:
    return Unreadable("This is no text in UTF-8, UTF-16 or Windows-1252. Name its --encoding.", "encoding", row=row)


def _german_letters(data: bytes, encoding: str) -> int:
    return len(_GERMAN_LETTER.findall(data[:_SAMPLE].decode(encoding, "replace")))
