from datetime import date
from decimal import Decimal

from billing.law.calibration import calibrated_until
from gateway.store.meters import find_meter
from gateway.store.readings import NewReading, store_readings
from gateway.store.tables.meters import MeterState
from tests.support import telegrams
from tests.support.compliance import codes, findings
from tests.support.invoicing import contract_row, enter, meter_of, set_day

ONE, TWO, THREE, FOUR = (f"KAM-{meter_of(number)}" for number in (1, 2, 3, 4))


def meter(site, number, **fields):
    enter(site, "meters", {"id": meter_of(number), "manufacturer": "KAM", **fields})


def hear(site, name, telegram):
    with site.db.write() as session:
        reading = NewReading(
            meter=find_meter(session, name), time=site.clock.now(), telegram=telegram, energy_kwh=Decimal(5)
        )
        store_readings(session, [reading], publish=False)


def test_an_old_meter_must_be_remote_by_the_end_of_2026(site):
    meter(site, 1, remote=False, marked=2021)
    enter(site, "contracts", contract_row(1))  # a later contract does not make the meter new
    assert codes(site, "not_remote", "2026-12-31") == {ONE: "not_remote_due"}
    assert codes(site, "not_remote", "2027-01-01") == {ONE: "not_remote_overdue"}
    meter(site, 1, remote=True)
    assert codes(site, "not_remote", "2027-01-01") == {}


def test_a_meter_installed_after_5_october_2021_must_be_remote_at_once(any_site):
    for number, marked in ((1, 2022), (2, 2021), (3, 2021), (4, None)):
        meter(any_site, number, remote=False, marked=marked)
    enter(any_site, "contracts", contract_row(4, connected_on="2025-06-01"), contract_row(5, meter=ONE))
    enter(
        any_site,
        "installations",
        {"delivery_point": "AS-5", "meter": TWO, "fitted": "2021-10-06"},
        {"delivery_point": "AS-5", "meter": THREE, "fitted": "2021-10-05"},
    )
    new = dict.fromkeys((ONE, TWO, FOUR), "not_remote_new")
    assert codes(any_site, "not_remote") == {**new, THREE: "not_remote_due"}


def test_only_meters_in_use_count_and_water_meters_need_not_be_remote(any_site):
    for number in (1, 2, 3, 4):
        meter(any_site, number, remote=False, marked=2015)
    enter(any_site, "contracts", contract_row(1))
    enter(
        any_site, "installations", {"delivery_point": "AS-1", "meter": TWO, "fitted": "2026-01-01", "purpose": "water"}
    )
    meter(any_site, 3, retired=True)
    assert set(codes(any_site, "not_remote")) == {ONE, FOUR}
    assert set(codes(any_site, "calibration")) == {ONE, TWO, FOUR}
    meter(any_site, 1, retired=True)  # its customer is still billed
    assert ONE in codes(any_site, "calibration")
    enter(any_site, "installations", {"delivery_point": "AS-1", "meter": FOUR, "fitted": "2026-02-01", "replaces": ONE})
    assert set(codes(any_site, "calibration")) == {TWO, FOUR}
    assert set(codes(any_site, "calibration", "2026-01-31")) == {ONE, TWO}


def test_a_meter_marked_m20_is_announced_through_2026_and_ended_after(any_site):
    meter(any_site, 1)
    assert codes(any_site, "calibration") == {ONE: "calibration_unknown"}
    meter(any_site, 1, marked=2020)
    assert codes(any_site, "calibration", "2025-12-31") == {}
    assert codes(any_site, "calibration", "2026-01-01") == {ONE: "calibration_ending"}
    assert codes(any_site, "calibration", "2026-12-31") == {ONE: "calibration_ending"}
    assert "ended on 2026-12-31" in findings(any_site, "calibration_ended", "2027-01-01")[ONE]
    meter(any_site, 1, calibration_extended_until="2029-12-31")
    assert codes(any_site, "calibration", "2027-01-01") == {}


def test_the_query_agrees_with_the_calibration_rule(site):
    cases = [(marked, until) for marked in range(2017, 2023) for until in (None, date(2024, 12, 31), date(2027, 6, 30))]
    rows = (
        {"id": meter_of(number), "manufacturer": "KAM", "marked": marked, "calibration_extended_until": until}
        for number, (marked, until) in enumerate(cases)
    )
    enter(site, "meters", *rows)
    for day in ("2024-12-31", "2025-01-01", "2027-06-30", "2027-07-01", "2028-01-01"):
        ended = {f"KAM-{meter_of(n)}" for n, case in enumerate(cases) if str(calibrated_until(*case)) < day}
        assert set(findings(site, "calibration_ended", day)) == ended


def test_a_radio_meter_is_named_until_it_sends_encrypted(any_site):
    records = telegrams.energy(5)
    for number in (1, 2, 3):
        meter(any_site, number)
    hear(any_site, ONE, telegrams.radio(records, meter_of(1)))
    hear(any_site, TWO, telegrams.radio(records, meter_of(2), key=telegrams.KEY))  # a gateway holds its key
    body = bytes.fromhex("0801720300007000002D2C010401000000") + records
    hear(any_site, THREE, bytes([0x68, len(body), len(body), 0x68, *body, sum(body) % 256, 0x16]))
    assert set(findings(any_site, "radio_unencrypted")) == {ONE}
    set_day(any_site, "2026-02-06")
    hear(any_site, ONE, telegrams.radio(records, meter_of(1), key=telegrams.KEY))
    assert findings(any_site, "radio_unencrypted") == {}


def test_entering_a_key_does_not_hide_a_meter_that_still_sends_plainly(site):
    meter(site, 1, key=telegrams.KEY.hex())
    assert findings(site, "radio_unencrypted") == {}
    with site.db.write() as session:
        session.get(MeterState, find_meter(session, ONE).pk).problem = "downgrade"
    assert set(findings(site, "radio_unencrypted")) == {ONE}


def test_a_meter_is_remote_only_in_name_until_it_is_heard(site):
    meter(site, 1)
    enter(site, "contracts", contract_row(1))
    assert set(findings(site, "remote_unconfirmed")) == {ONE}
    hear(site, ONE, telegrams.radio(telegrams.energy(5), meter_of(1)))
    assert findings(site, "remote_unconfirmed") == {}
