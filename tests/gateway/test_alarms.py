from datetime import UTC, datetime, timedelta

from gateway.alarms.watch import check_everything
from gateway.collect.intake import Intake
from gateway.settings.sections import Radio
from gateway.store.tables.fleet import EnrolledGateway
from gateway.store.tables.months import Mail
from gateway.store.tables.operations import Alarm
from tests.support.months import Network
from tests.support.sites import NOW
from tests.support.stores import add_meter, messages, rows
from tests.support.telegrams import KEY, energy, meter_clock, radio


def hear(site, telegram):
    intake = Intake(site)
    intake.hear(telegram, Radio(kind="hex", port="unused"))
    assert intake.commit(everything=True)


def open_alarms(site, after=timedelta(hours=2)):
    site.clock.advance(after)
    check_everything(site)
    return [(alarm.kind, alarm.subject) for alarm in rows(site, Alarm) if alarm.cleared_at is None]


def test_an_alarm_goes_to_mqtt_and_mail_once_when_raised_and_once_when_cleared(any_site):
    any_site.change_settings(
        {"mail.host": "localhost", "mail.sender": "a@example.org", "alarms.email": ["b@example.org"]}
    )
    add_meter(any_site)
    hear(any_site, radio(energy(1), status=0x08))
    assert open_alarms(any_site) == open_alarms(any_site) == [("meter_fault", "KAM-71234567")]
    hear(any_site, radio(energy(2)))
    assert open_alarms(any_site) == open_alarms(any_site) == []

    assert [each["state"] for each in messages(any_site, "alarms/meter_fault/KAM-71234567")] == ["raised", "cleared"]
    assert [mail.subject for mail in rows(any_site, Mail)] == [
        f"keller-1: {state}: Meter reports a fault, KAM-71234567" for state in ("Raised", "Cleared")
    ]


def test_an_alarm_is_mailed_in_german_on_request(site):
    site.change_settings({"mail.host": "localhost", "alarms.email": ["b@example.org"], "alarms.language": "de"})
    site.change_settings({"alarms.free_disk_mb": 10**12})
    open_alarms(site)
    [mail] = rows(site, Mail)
    assert mail.subject == "keller-1: Alarm: Datenträger ist fast voll, Datenordner"
    assert "sind weniger als 1.000.000.000.000 MB frei." in mail.body


def test_a_gateway_is_down_after_an_hour_and_three_missed_reports(any_site):
    usual = {"enrolled_at": NOW, "last_contact": NOW, "sealed_secret": "x", "report_interval_s": 60}
    unusual = {
        "nord": {},
        "slow": {"report_interval_s": 3600},
        "revoked": {"sealed_secret": None},
        "new": {"last_contact": None},
    }
    with any_site.db.write() as session:
        session.add_all(EnrolledGateway(name=name, **usual | changes) for name, changes in unusual.items())
    assert open_alarms(any_site, timedelta(minutes=50)) == []
    assert open_alarms(any_site, timedelta(minutes=20)) == [("gateway_down", "nord")]
    with any_site.db.write() as session:
        session.get_one(EnrolledGateway, "nord").last_contact = any_site.clock.now() + timedelta(hours=2)
    assert open_alarms(any_site) == [("gateway_down", "slow")]


def test_silence_has_a_limit_per_meter_and_counts_for_a_meter_never_heard(any_site):
    add_meter(any_site, "00000001")
    add_meter(any_site, "00000002", silence_s=5 * 86400)
    add_meter(any_site, "00000003", remote=False)
    add_meter(any_site, "00000004", retired=True)
    hear(any_site, radio(energy(1), "00000002"))
    assert open_alarms(any_site) == []
    assert open_alarms(any_site, timedelta(days=4)) == [("silent_meter", "KAM-00000001")]
    assert len(open_alarms(any_site, timedelta(days=2))) == 2
    hear(any_site, radio(energy(1), "00000001"))
    assert open_alarms(any_site) == [("silent_meter", "KAM-00000002")]


def test_wrong_key_wrong_clock_and_held_register(any_site):
    add_meter(any_site, key=bytes(16))
    hear(any_site, radio(energy(5), key=KEY))
    assert open_alarms(any_site) == [("wrong_key", "KAM-71234567")]
    add_meter(any_site, key=KEY)
    hear(any_site, radio(energy(5) + meter_clock(NOW - timedelta(days=3)), key=KEY))
    assert open_alarms(any_site) == [("meter_clock", "KAM-71234567")]
    hear(any_site, radio(energy(4), key=KEY))
    assert ("held_reading", "KAM-71234567") in open_alarms(any_site)
    hear(any_site, radio(energy(6), key=KEY))
    assert open_alarms(any_site) == []


def test_calibration_is_due_half_a_year_ahead_unless_it_was_extended(site):
    add_meter(site, "00000001", marked=2020, remote=False)
    add_meter(
        site,
        "00000002",
        marked=2020,
        remote=False,
        calibration_extended_until=datetime(2029, 12, 31, tzinfo=UTC).date(),
    )
    assert open_alarms(site) == []
    assert open_alarms(site, timedelta(days=150)) == [("calibration_due", "KAM-00000001")]


def test_a_nearly_full_disk_and_a_lost_port(site):
    site.change_settings({"alarms.free_disk_mb": 10**12})
    site.status.report("bus", "main", ok=False, detail="unplugged")
    assert open_alarms(site, timedelta(seconds=5)) == [("disk_nearly_full", "data")]
    assert open_alarms(site) == [("disk_nearly_full", "data"), ("bus_down", "main")]


def test_a_tariff_and_the_laws_tables_are_missed_two_months_before_they_end(site):
    Network(site).contract()
    site.clock.set(datetime(2026, 10, 20, tzinfo=UTC))
    assert [alarm for alarm in open_alarms(site) if alarm[0] == "prices_run_out"] == []
    site.clock.set(datetime(2026, 11, 5, tzinfo=UTC))
    assert {subject for kind, subject in open_alarms(site) if kind == "prices_run_out"} == {"eisenach", "law"}
