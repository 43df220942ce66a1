"""Bills that suppliers issued or printed, from tariff files written as a clerk would write them."""

from tests.support.tariffs import bill_of, book_of

KARLSRUHE = """
yearly_prices = "twelfths"
[terms]
qp = { unit = "m³/h" }
[prices.AP]
unit = "€/MWh"
periods = [{ from = 2024-01-01, price = "129,06" }, { from = 2024-04-01, price = "93,12" }]
[prices.LP]
unit = "€/kW/Jahr"
periods = [{ from = 2024-01-01, price = 33.17 }, { from = 2024-04-01, price = 34.47 }]
[prices.GP]
unit = "Euro/Monat"
by = "qp"
periods = [
    { from = 2024-01-01, bands = [{ is = 6.0, price = 24.48 }] },
    { from = 2024-04-01, bands = [{ is = 6.0, price = 25.44 }] },
]
"""

SCHWAEBISCH_HALL = """
[prices]
GP = { unit = "€/kW/Jahr", price = 19.41, includes_vat = 19 }
AP = { unit = "ct/kWh", price = 8.494, includes_vat = 19 }
MP = { unit = "€/Monat", price = 6.47, includes_vat = 19 }
"""


def test_a_bill_of_stadtwerke_karlsruhe_for_2024():
    """Its figures were published by the customer, in github.com/ofenloch/oliver.ofenloch.github.io."""
    taken = {"kw": 322, "kwh": 313_360, "readings": {"2024-04-01": 110_120}, "terms": {"qp": "6"}}
    bill = bill_of(book_of(KARLSRUHE), "2024-01-01", "2024-12-31", **taken)
    assert [str(line.net) for line in bill.lines] == ["14212.09", "18925.71", "2670.19", "8324.51", "73.44", "228.96"]
    assert sorted(str(each.net + each.vat) for each in bill.vat_sums) == ["18142.62", "32700.22"]


def test_the_example_in_gross_prices_of_stadtwerke_schwaebisch_hall():
    """From stadtwerke-hall.de/waerme/preisinformation-waerme."""
    assert str(bill_of(book_of(SCHWAEBISCH_HALL), "2021-01-01", "2021-12-31", kw=10, kwh=13_000).gross) == "1375.96"
