"""The one way from bytes to text, for settings, tariffs and tables."""

import pytest

from billing.tariff import check_tariff
from billing.text_files import UnclearEncoding, decode_as_saved

TEXT = 'name = "Fernwärme Süd"\n# §§ 3–5: 4 € je m³h, „Fuß“\n'


@pytest.mark.parametrize("only_german", [False, True])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_each_usual_encoding_gives_the_same_text(encoding, only_german):
    assert decode_as_saved(TEXT.encode(encoding), only_german=only_german) == TEXT


@pytest.mark.parametrize("first", ["Müller\n", "2 × 3 – 1\n", "\ufeff\n"])
def test_lines_pasted_from_windows_into_utf8_are_mended(first):
    mixed = first.encode() + TEXT.encode("cp1252")
    assert decode_as_saved(mixed, mend=True) == first.removeprefix("\ufeff") + TEXT
    with pytest.raises(UnclearEncoding):
        decode_as_saved(mixed)
    with pytest.raises(UnclearEncoding):
        decode_as_saved(mixed + b"\x81", mend=True)


def test_other_western_letters_are_taken_unless_only_german_is_wanted():
    assert decode_as_saved("Françoise Møller".encode("cp1252")) == "Françoise Møller"
    with pytest.raises(UnclearEncoding):
        decode_as_saved("Dvořák".encode("cp1250"), only_german=True)


@pytest.mark.parametrize(
    ("name", "encoding", "rival"),
    [("Wärme", "cp850", "cp850"), ("Wärme", "mac_roman", "mac_roman"), ("Тепло", "cp1251", None)],
)
def test_what_would_be_garbled_is_refused_with_its_line(name, encoding, rival):
    data = f'\nname = "{name}"\n'.encode(encoding)
    with pytest.raises(UnclearEncoding) as refusal:
        decode_as_saved(data)
    assert (refusal.value.line, refusal.value.rival) == (2, rival)
    with pytest.raises(UnclearEncoding):
        decode_as_saved(data, only_german=True)
    (fault,) = check_tariff(data, "t.toml")
    assert "line 2" in str(fault)
    assert "UTF-8" in str(fault)
