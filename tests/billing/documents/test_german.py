from datetime import date
from decimal import Decimal as D

import pytest

from billing.documents import german


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (german.euros(D("1234567.5")), "1.234.567,50 €"),
        (german.euros(D("-0.00")), "0,00 €"),
        (german.euros(D("-12.345")), "-12,35 €"),
        (german.kwh(D("6240.000")), "6.240 kWh"),
        (german.kwh(D("1E+3")), "1.000 kWh"),
        (german.number(D(100), at_most=0), "100"),
        (german.priced(D("94.2"), "EUR/MWh"), "94,20 €/MWh"),
        (german.priced(D("10.840"), "ct/kWh"), "10,840 ct/kWh"),
        (german.priced(D("85.79"), "EUR/kW/a"), "85,79 €/kW/Jahr"),
        (german.formula("min(previous(GP) * 0.6, 1.5 - x)"), "min(GP_alt × 0,6; 1,5 − x)"),
        (german.span(date(2024, 2, 1), date(2024, 2, 29)), "Februar 2024"),
        (german.span(date(2024, 2, 1), date(2024, 2, 28)), "01.02.2024 – 28.02.2024"),
        (german.span(date(2024, 1, 1), date(2024, 12, 31)), "2024"),
        (german.listed(["a", "b", "c"]), "a, b und c"),
        (german.listed(["a"]), "a"),
    ],
)
def test_german_notation(written, expected):
    assert written.replace(german.NO_BREAK, " ") == expected
