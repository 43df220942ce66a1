"""An installer, a clerk and a customer in Chromium, against `heatledger run` with a simulated bus and stick.

It runs on the real clock, so it bills whichever month has just ended, from the meters' stored histories.
"""

import email
import email.policy
import re
from contextlib import contextmanager
from datetime import UTC, datetime
from decimal import ROUND_HALF_UP, Decimal

from aiosmtpd.controller import Controller
from playwright.sync_api import expect

from billing.days import Month, german_day
from simulators.building import HOUSE
from simulators.models import MODELS
from simulators.servers import TcpServer
from simulators.sticks import STICKS
from simulators.town import Town
from tests.support.letters import text_of
from tests.support.office import TARIFF
from tests.support.processes import service
from tests.support.servers import free_port, is_listening, wait_until
from tests.support.sites import write_settings

SUPPLIER = {
    "name": "Dorfwärme eG",
    "street": "Am Heizwerk 1",
    "postcode": "99999",
    "city": "Musterdorf",
    "phone": "0999 1234",
    "email": "waerme@example.org",
    "vat_id": "DE123456789",
    "iban": "DE02 1203 0000 0000 2020 51",
}
FIGURES = {
    "energy_sources.name": "Holz",
    "energy_sources.value": "100",
    "technologies.name": "Heizkessel",
    "technologies.value": "100",
    "greenhouse_gas_g_per_kwh": "30",
    "primary_energy_factor": "0.2",
    "renewable_percent": "100",
    "fuel_kwh_per_kwh": "1.25",
    "fuel_co2_kg_per_kwh": "0.02",
}
LONG = 120_000


class Inbox(list):
    async def handle_DATA(self, server, session, envelope):
        self.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"

    def wait_for(self, subject):
        wait_until(lambda: any(subject in mail["Subject"] for mail in self), f"the mail {subject}")
        return next(mail for mail in self if subject in mail["Subject"])


@contextmanager
def mail_server():
    server = Controller(inbox := Inbox(), hostname="127.0.0.1", port=free_port(), ready_timeout=60)
    server.start()
    try:
        yield server.port, inbox
    finally:
        server.stop()


def now():
    return datetime.now(UTC)


def click(page, name, role="button"):
    with page.expect_navigation():
        page.get_by_role(role, name=name, exact=True).first.click()


def send(page, button, fields, section=""):
    for name, value in fields.items():
        field = page.locator(f'[name="{section}{name}"]:not([type=hidden])').first
        if isinstance(value, tuple):
            field.select_option(*value)
        else:
            field.check() if value is True else field.fill(str(value))
    click(page, button)
    assert page.locator(".note.bad, .fault").all_inner_texts() == []


def choose_file(page, name, text):
    page.set_input_files("[type=file]", {"name": name, "mimeType": "text/plain", "buffer": text.encode("utf-8-sig")})


def shows(page, text):
    expect(page.locator("main")).to_contain_text(text, timeout=LONG)


def reload_until(page, text, meanwhile=lambda: None):
    def is_there():
        meanwhile()
        page.reload()
        return text in page.locator("main").inner_text()

    wait_until(is_there, text)


def set_up(page, address, converter, receiver, mail_port, month):
    send(page, "Create user", {"name": "anna", "password": "warm und trocken", "again": "warm und trocken"})
    for path, fields, section in (
        ("ports/bus", {"port": converter.url, "timeout": "0.3s", "retries": 0}, ""),
        ("ports/radio", {"kind": ("im871a",), "port": receiver.url}, ""),
        ("mail", {"host": "127.0.0.1", "port": mail_port, "security": ("none",), "sender": SUPPLIER["email"]}, "mail."),
        ("supplier", {**SUPPLIER, "arbitration": ("False",)}, "supplier."),
        ("network", {"remote_meter_cost_eur": 24, "remote_reading_saving_eur": 9}, "network."),
        ("network/figures", {"year": month.year - 1, **FIGURES}, ""),
    ):
        page.goto(f"{address}/setup/{path}")
        send(page, "Save", fields, section)


def find_meters(page, address, wired, radio, transmit):
    page.goto(f"{address}/meters/find")
    reload_until(page, radio.id, transmit)
    click(page, "Scan")
    shows(page, "One meter on the bus")
    click(page, "Adopt the ticked meters")
    page.goto(f"{address}/meters/keys")
    choose_file(page, "Schlüssel.csv", f"Zähler-Nr.;Schlüssel\n{radio.id};{radio.key.hex()}\n")
    click(page, "Try the keys")
    shows(page, "Decrypts")
    click(page, "Save the keys")
    for meter in (wired, radio):
        page.goto(f"{address}/meters/{meter.manufacturer}-{meter.id}/readings")
        reload_until(page, "kWh", transmit)


def enter_contracts(page, month, wired, radio):
    click(page, "Tariffs", "link")
    choose_file(page, "dorf.toml", TARIFF)
    click(page, "Check and save")
    click(page, "Contracts", "link")
    click(page, "New contract", "link")
    customer = {"customer": "K-1", "name": "Erika Muster", "email": "erika@example.org", "invoice_by_email": True}
    place = {
        "street": "Dorfstraße 1",
        "postcode": "99999",
        "city": "Musterdorf",
        "delivery_point": "A-1",
        "meter": wired.id,
    }
    terms = {"contract": "V-1", "start": month.first_day, "capacity_kw": 20, "tariff": ("dorf",)}
    send(page, "Add the contract", customer | place | terms)

    click(page, "Import and export", "link")
    header = "Vertrag;Kundennummer;Name;Straße;PLZ;Ort;Lieferstelle;Tarif;Leistung (kW);Beginn;Zähler"
    row = f"V-2;K-2;Otto Nachbar;Dorfstraße 2;99999;Musterdorf;A-2;dorf;20,0;{month.first_day:%d.%m.%Y};{radio.id}"
    choose_file(page, "Verträge.csv", f"{header}\n{row}\n")
    click(page, "Check the file")
    shows(page, "Otto Nachbar")
    click(page, "Import the file")
    shows(page, "The file is imported")

    click(page, "Tariffs", "link")
    click(page, "Index values", "link")
    for field in page.locator(
        '[name$=".value"]'
    ).all():  # the price of wood, and what the law has set since the release
        field.fill("110")
    click(page, "Save the values")
    shows(page, "Nothing is missing")


def cents(amount):
    return amount.quantize(Decimal("0.01"), ROUND_HALF_UP)


def test_from_the_first_start_to_a_mailed_invoice_and_into_the_portal(tmp_path, page):
    month, town, stick, port = Month.of(german_day(now())) - 1, Town(0), STICKS["im871a"](), free_port()
    wired, radio = (
        town.install(town.build(HOUSE, capacity_kw=20), MODELS[name]) for name in ("wired-bcd", "radio-mode5")
    )
    used, neighbours = (meter.register(month.end) - meter.register(month.start) for meter in (wired, radio))
    (telegram,) = town.radio_telegrams(now())
    address, log = f"http://127.0.0.1:{port}", tmp_path / "service.log"
    config = write_settings(tmp_path, f'[web]\nlisten = "127.0.0.1:{port}"\n[mqtt]\nlisten = "127.0.0.1:{free_port()}"')
    with (
        TcpServer(town.bus(now)) as converter,
        TcpServer(stick) as receiver,
        mail_server() as (smtp, inbox),
        service(config),
    ):
        wait_until(lambda: "/welcome" in log.read_text() and is_listening(port), "the set-up link")
        page.goto(re.search(r"http\S+/welcome\S+", log.read_text())[0])
        set_up(page, address, converter, receiver, smtp, month)
        assert receiver.has_host.wait(120)
        find_meters(page, address, wired, radio, lambda: receiver.send(stick.hear(telegram, -70)))
        enter_contracts(page, month, wired, radio)

        click(page, "Month close", "link")
        click(page, "Close the month")
        shows(page, "Complete")
        shows(page, f"{neighbours:,.0f} kWh")
        assert inbox.wait_for("Verbrauchsinformation")["To"] == "erika@example.org"

        click(page, "Invoices", "link")
        click(page, "Preview")
        shows(page, "Cannot be invoiced 0")
        click(page, "Issue 2 invoices")
        shows(page, "Issued invoices")
        number = page.get_by_role("row").filter(has_text="V-1").get_by_role("link").inner_text()
        (attachment,) = inbox.wait_for(number).iter_attachments()
        days_of_year = (Month(month.year + 1, 1).first_day - Month(month.year, 1).first_day).days
        net = cents(used * Decimal("0.105")) + cents(Decimal("36.50") * 20 * month.days / days_of_year)
        gross = f"{net + cents(net * Decimal('0.19')):,}"
        assert gross.translate(str.maketrans(",.", ".,")) in text_of(attachment.get_content())
        click(page, number, "link")
        reload_until(page, "Accepted by 127.0.0.1")
        click(page, "Verify and explain", "link")
        shows(page, "right to the cent")

        page.context.clear_cookies()
        page.set_viewport_size({"width": 360, "height": 740})
        page.goto(f"{address}/portal")
        send(page, "Send me a link", {"email": "erika@example.org"})
        page.goto(re.search(r"http\S+", inbox.wait_for("Kundenportal").get_content())[0])
        click(page, "Open the portal")
        shows(page, f"{used:,.0f} kWh")
        shows(page, f"{gross} €")
        with page.expect_download() as download:
            page.get_by_role("link", name=number).click()
        assert download.value.path().read_bytes() == attachment.get_content()
        for name, text in (("Prices", "10.50 ct/kWh"), ("Documents", number), ("Reading", "Read remotely")):
            click(page, name, "link")
            shows(page, text)
            assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert page.goto(f"{address}/portal/2").status == 404
