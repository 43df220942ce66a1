"""One telegram a line, in hex, from any program or gateway. It may have its link CRCs, or be a wired frame."""

from drivers.decoder import Decoder
from drivers.errors import DecodeError, ErrorCode
from drivers.hex_text import MAX_LINE_LENGTH, parse_hex
from drivers.mbus.headers import fills_its_blocks, is_wired
from drivers.mbus.link import check_stripped, strip_any
from drivers.mbus.wired_frames import parse_frame
from drivers.radio.delimited import DelimitedReceiver
from drivers.radio.receiver import Heard, checked, rejection

_ENCODING_MARKS = b"\x00\xef\xbb\xbf\xfe\xff\x1a"  # without them, hex in UTF-8 or UTF-16 is plain ASCII


def _strip(frame: bytes) -> bytes:
    if is_wired(frame):
        parse_frame(frame)
        return frame
    telegram = check_stripped(frame) if fills_its_blocks(frame) else strip_any(frame)
    # One telegram in 65,536 ends by chance in what looks like the CRC of format B.
    if len(telegram) == len(frame) - 2 == frame[0] - 1 and _is_broken(telegram) and not _is_broken(frame):
        return frame
    return telegram


def _is_broken(telegram: bytes) -> bool:
    try:
        Decoder(accept_decrypted=True, crcs_removed=True).decode(telegram)
    except DecodeError as error:
        return error.code in (ErrorCode.TRUNCATED, ErrorCode.MALFORMED)
    return False


class HexLines(DelimitedReceiver):
    needs_set_up = False
    longest = MAX_LINE_LENGTH

    def parse(self, piece: bytes) -> Heard | None:
        text = piece.partition(b"#")[0].translate(None, _ENCODING_MARKS).decode("latin-1")
        try:
            frame = parse_hex(text)
        except DecodeError as error:
            return rejection(error)
        return checked(frame, strip=_strip) if frame else None
