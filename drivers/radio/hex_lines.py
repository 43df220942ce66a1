"""One telegram a line, in hex, from any program or gateway. It may have its link CRCs, or be a wired frame."""

import re

from drivers.mbus.link import strip_any
from drivers.mbus.wired_frames import parse_frame, starts_long_frame
from drivers.radio.delimited import DelimitedReceiver
from drivers.radio.events import Rejected
from drivers.radio.receiver import Heard, checked

_NOT_DIGITS = re.compile(rb"^\xef\xbb\xbf|0[xX]|[\s_|:,-]")


def _strip(frame: bytes) -> bytes:
    if not starts_long_frame(frame):
        return strip_any(frame)
    parse_frame(frame)
    return frame


class HexLines(DelimitedReceiver):
    needs_set_up = False

    def parse(self, piece: bytes) -> Heard | None:
        digits = _NOT_DIGITS.sub(b"", piece.partition(b"#")[0])
        if not digits:
            return None
        try:
            return checked(bytes.fromhex(digits.decode()), strip=_strip)
        except ValueError:
            return Rejected("noise", "A line is not a telegram in hex.")
