"""The QR code that a banking app turns into a transfer (EPC069-12, version 002)."""

from decimal import Decimal

import segno

from billing.documents.text import clean
from billing.supplier import Supplier

_LARGEST_EUR = Decimal("999999999.99")


def _cut(text: str, size: int) -> str:
    """Cut by bytes, so that the whole stays within the code's 331."""
    return clean(text).encode()[:size].decode(errors="ignore")


def girocode_svg(supplier: Supplier, amount: Decimal, purpose: str) -> str:
    """Empty for an amount that the code cannot carry."""
    if not 0 < amount <= _LARGEST_EUR:
        return ""
    name, text = _cut(supplier.name[:70], 100), _cut(purpose, 140)
    payload = "\n".join(("BCD", "002", "1", "SCT", supplier.bic, name, supplier.iban, f"EUR{amount:.2f}", "", "", text))
    code = segno.make_qr(payload, error="M", boost_error=False, encoding="utf-8")
    return str(code.svg_inline(border=4, light="#fff", omitsize=True)).replace(
        "<svg", '<svg xmlns="http://www.w3.org/2000/svg"', 1
    )
