"""Ten bills that were worked out independently of this engine, on made-up index values."""

from decimal import Decimal

import msgspec
import pytest

from billing.tariff import Bill, Indices, PriceBook, parse_tariff
from tests.support.tariffs import CASES, TODAY, day, shipped_book, supply_of_case

pytestmark = pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])


def bill_for(case, book=None):
    return (book or shipped_book(case["tariff"])).bill(day(case["from"]), day(case["to"]), supply_of_case(case))


def test_it_is_right_to_the_cent(case):
    bill, expect = bill_for(case), case["expect"]
    assert [(line.component, line.first, line.last, line.price, str(line.net)) for line in bill.lines] == [
        (line["component"], day(line["from"]), day(line["to"]), Decimal(line["price"]), line["net"])
        for line in expect["lines"]
    ]
    assert (str(bill.net), str(bill.vat), str(bill.gross)) == (expect["net"], expect["vat"], expect["gross"])
    assert not bill.provisional


def test_it_follows_from_its_own_snapshot_without_any_shipped_table(case):
    bill = bill_for(case)
    stored = msgspec.json.decode(msgspec.json.encode(bill), type=Bill)
    tariff = parse_tariff(shipped_book(case["tariff"]).tariff.text, case["tariff"])
    assert bill_for(case, PriceBook(tariff, Indices(stored.index_values, shipped=False), TODAY)) == bill == stored
