"""Telegrams and keys as people paste them. No message repeats the text, as it may be a key."""

import codecs
import re
from collections.abc import Callable, Iterator

from drivers.errors import DecodeError, ErrorCode

MAX_LINE_LENGTH = 4096
_CHUNK_SIZE = 1 << 15
_SEPARATORS = re.compile(r"[\s:_,|.\-\"'\ufeff\u200b]+")
_PREFIX = re.compile(r"(?<![0-9A-Fa-f])0[xX]")
_SHORT_BYTE = re.compile(r"(?<![0-9A-Fa-f])0[xX]([0-9A-Fa-f])(?![0-9A-Fa-f])")
_NOT_HEX = re.compile(r"[^0-9A-Fa-f]")


def parse_hex(text: str) -> bytes:
    """Takes either case, 0x, quotes, and spaces, colons, commas, dots, dashes, bars or underscores between bytes."""
    if len(text) > MAX_LINE_LENGTH:
        raise DecodeError(ErrorCode.TOO_LONG, f"The line is too long: the limit is {MAX_LINE_LENGTH} characters.")
    try:
        return bytes.fromhex(text)
    except ValueError:
        digits = _SEPARATORS.sub("", _PREFIX.sub("", _SHORT_BYTE.sub(r"0\1", text)))
    if stray := _NOT_HEX.search(digits):
        raise DecodeError(ErrorCode.BAD_HEX, f"This is not hex: digit {stray.start() + 1} is none of 0-9 and A-F.")
    if len(digits) % 2:
        raise DecodeError(ErrorCode.BAD_HEX, f"The hex is incomplete: {len(digits)} digits are an odd number.")
    return bytes.fromhex(digits)


def read_lines(read: Callable[[int], bytes]) -> Iterator[list[str]]:
    """The lines of a stream in UTF-8 or UTF-16, in batches as they arrive. `read` returns what is there, as `read1`.

    A line that is too long is handed on as soon as that is clear, cut to just over the limit; its rest is dropped.
    """
    pending, dropping = "", False
    for text in _read_text(read):
        *lines, pending = (pending + text).replace("\r", "\n").split("\n")
        if dropping and lines:
            dropping, lines = False, lines[1:]
        if len(pending) > MAX_LINE_LENGTH and not dropping:
            dropping, lines = True, [*lines, pending[: MAX_LINE_LENGTH + 1]]
        if dropping:
            pending = ""
        yield [line for line in lines if not _is_blank(line)]
    if not _is_blank(pending):
        yield [pending]


def _is_blank(line: str) -> bool:
    return len(line) <= MAX_LINE_LENGTH and not line.strip(" \t\f\v\0\x1a\xa0\ufeff")


def _read_text(read: Callable[[int], bytes]) -> Iterator[str]:
    chunk = read(_CHUNK_SIZE)
    if len(chunk) == 1:
        chunk += read(_CHUNK_SIZE)
    decoder = codecs.getincrementaldecoder(_encoding(chunk[:2]))(errors="replace")
    while chunk:
        yield decoder.decode(chunk)
        chunk = read(_CHUNK_SIZE)
    yield decoder.decode(b"", final=True)


def _encoding(start: bytes) -> str:
    """UTF-16 shows by its byte-order mark, or by the zero beside the first digit."""
    if start == codecs.BOM_UTF16_LE or (start[1:] == b"\0" and start[:1].isalnum()):
        return "utf-16-le"
    if start == codecs.BOM_UTF16_BE or (start[:1] == b"\0" and start[1:].isalnum()):
        return "utf-16-be"
    return "utf-8"
