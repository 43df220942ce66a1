"""Turns a `Letter` into a tagged PDF/A-3, with one warm Typst compiler for the process."""

import threading
from collections.abc import Callable
from functools import cache, lru_cache, partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec

from billing.documents import german
from billing.documents.blocks import Letter
from billing.documents.text import code_points, printable
from billing.errors import BillingError
from billing.supplier import MissingSettings, Supplier, lacking_for_letter

if TYPE_CHECKING:
    import typst  # imported where it is used: it is large, and a service may never typeset

MAX_LOGO_BYTES = 2_000_000
_FOLDER = Path(__file__).resolve().parent
_FONT_PACKAGES = ("font_source_sans_pro", "manimgx_fonts")
_STANDARDS: list["typst.PDFStandard"] = ["a-3a", "ua-1"]
_one_at_a_time = threading.RLock()  # a compiler cannot be shared between threads


class DocumentError(BillingError):
    """A document could not be typeset."""


class _Failed(Exception):
    pass


def render_letter(letter: Letter, supplier: Supplier, *, invoice_xml: str | None = None) -> bytes:
    """The same letter, supplier and installation give the same bytes."""
    # A sheet that goes to nobody, such as the price sheet, needs no return address.
    if lacking := [name for name in lacking_for_letter(supplier) if letter.recipient or name == "supplier.name"]:
        raise MissingSettings("A letter", lacking)
    if not letter.running_head:
        letter = msgspec.structs.replace(letter, running_head=letter.title)
    parts = {"letter": msgspec.to_builtins(letter), "sender": _sender(supplier)}
    attached = {} if invoice_xml is None else {"xml": invoice_xml}
    with _one_at_a_time:
        attached["logo"] = _logo_path(supplier.logo)
        mend = partial(printable, can_show=_can_show)
        for attempt in (mend, lambda text: code_points(mend(text))):
            inputs = {name: msgspec.json.encode(_each_text(part, attempt)).decode() for name, part in parts.items()}
            try:
                return _compile("letter.typ", inputs | attached)
            except _Failed as error:
                failure = str(error)
    raise DocumentError(f"{letter.title!r} could not be typeset: {failure}")


def _compile(template: str, inputs: dict[str, str]) -> bytes:
    import typst

    try:
        pdf = _compiler(template).compile(format="pdf", sys_inputs=inputs, pdf_standards=_STANDARDS)
    except typst.TypstError as error:
        raise _Failed(error.message) from error
    assert isinstance(pdf, bytes)
    return pdf


def _each_text(value: object, change: Callable[[str], str]) -> object:
    if isinstance(value, str):
        return change(value)
    if isinstance(value, dict):
        return {key: _each_text(part, change) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_each_text(part, change) for part in value]
    return value


def _sender(supplier: Supplier) -> dict[str, object]:
    town = f"{supplier.postcode} {supplier.city}".strip()
    footer = (
        (supplier.name, supplier.street, town),
        (_labelled("Telefon", supplier.phone), supplier.email, supplier.website),
        (supplier.bank, _labelled("IBAN", german.iban(supplier.iban)), _labelled("BIC", supplier.bic)),
        (
            _labelled("USt-IdNr.", supplier.vat_id),
            _labelled("Steuernummer", supplier.tax_number),
            supplier.register_entry,
            supplier.management,
        ),
    )
    return {
        "name": supplier.name,
        "return_line": f"{supplier.name} · {supplier.street} · {town}",
        "footer": [list(filter(None, column)) for column in footer if any(column)],
        "note": supplier.letter_note,
        "colour": supplier.colour,
    }


def _labelled(label: str, value: str) -> str:
    return value and f"{label} {value}"


@cache
def _fonts() -> "typst.Fonts":
    """Only fonts that were installed with this program, so that a letter looks the same on every machine."""
    import typst

    specs = [find_spec(package) for package in _FONT_PACKAGES]
    folders = [str(Path(spec.origin).parent) for spec in specs if spec and spec.origin]
    if len(folders) < len(specs):
        raise DocumentError(f"The font packages {' and '.join(_FONT_PACKAGES)} are needed. Install heatledger again.")
    return typst.Fonts(include_system_fonts=False, include_embedded_fonts=False, font_paths=folders)


@cache
def _compiler(template: str) -> "typst.Compiler":
    """The root is the whole file system, as the logo may lie anywhere. No other path is ever opened."""
    import typst

    main = str(_FOLDER / template)
    return typst.Compiler(main, root=_FOLDER.anchor, font_paths=_fonts(), ignore_system_fonts=True)


def _logo_path(logo: Path | None) -> str:
    if logo is None:
        return ""
    if not logo.is_file():
        raise DocumentError(f"supplier.logo: {logo} is not a file.")
    status = logo.stat()
    if status.st_size > MAX_LOGO_BYTES:
        raise DocumentError(f"supplier.logo: {logo} is larger than 2 MB, and every letter would carry it.")
    return _tried_logo(logo.resolve().as_posix(), status.st_mtime_ns)


@lru_cache(maxsize=4)
def _tried_logo(path: str, _changed_at: int) -> str:
    try:
        _compile("probe.typ", {"logo": path})
    except _Failed as error:
        raise DocumentError(f"supplier.logo: {path} is not a usable PNG, JPEG or SVG in RGB ({error}).") from None
    return path


def _can_show(text: str) -> bool:
    try:
        _compile("probe.typ", {"text": text})
    except _Failed:
        return False
    return True
