"""JSON whose numbers never pass through a float."""

from decimal import Decimal
from typing import Any

import msgspec

_encoder = msgspec.json.Encoder(decimal_format="number")
_decoder = msgspec.json.Decoder(float_hook=Decimal)
encode = _encoder.encode


def dumps(value: object) -> str:
    return _encoder.encode(value).decode()


def loads(text: str | bytes) -> Any:
    """Fractions come back as `Decimal`. Bad JSON raises `ValueError`."""
    try:
        return _decoder.decode(text)
    except (msgspec.DecodeError, RecursionError) as error:
        raise ValueError(str(error)) from None


def plain(value: Decimal) -> Decimal:
    """The same number without exponent or trailing zeros, so that equal values read alike."""
    text = format(value, "f")
    return Decimal(text.rstrip("0").rstrip(".") if "." in text else text)
