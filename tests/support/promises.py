"""What a release promises. `python -m tests.support.promises` adds today's to `tests/promises`, and removes nothing."""

import inspect
import json
import tempfile
from datetime import timedelta
from pathlib import Path
from typing import get_args

import click
from pydantic import BaseModel

import billing
import drivers
from billing.days import Month
from gateway.alarms import KINDS
from gateway.cli import main
from gateway.collect.intake import Intake
from gateway.months.close import close_month
from gateway.settings import Settings
from gateway.settings.sections import Radio
from gateway.store.schema import known_revisions
from gateway.upkeep.backup import make_backup
from gateway.web.access.users import NewUser, add_user
from gateway.web.description import description
from tests.support import invoicing, telegrams
from tests.support.sites import open_site, write_settings

KEPT = Path(__file__).parents[1] / "promises"
NAMES = KEPT / "names.txt"
PASSWORD = "only for this test"


def public_names():
    """Exports with their parameters, commands with their flags, API calls with their fields, settings and alarms."""
    return {
        *_exports(drivers),
        *_exports(billing),
        *_commands(main, "command heatledger"),
        *_api_calls(),
        *_settings(Settings, "setting "),
        *(f"alarm {kind}" for kind in KINDS),
    }


def _exports(package):
    for name in package.__all__:
        thing, path = getattr(package, name), f"python {package.__name__}.{name}"
        yield path
        if inspect.isfunction(thing) or inspect.isfunction(getattr(thing, "__init__", None)):
            yield from (f"{path}({parameter})" for parameter in inspect.signature(thing).parameters)
        if inspect.isclass(thing):
            yield from (f"{path}.{member}" for member in vars(thing) if not member.startswith("_"))


def _commands(command, path):
    yield path
    yield from (f"{path} {flag}" for each in command.params for flag in each.opts if flag.startswith("-"))
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from _commands(command.get_command(context, name), f"{path} {name}")


def _api_calls():
    schema = json.loads(description())
    for path, calls in schema["paths"].items():
        for method, call in calls.items():
            yield (name := f"api {method.upper()} {path}")
            yield from (f"{name}?{each['name']}" for each in call.get("parameters", ()) if each["in"] == "query")
    for name, model in schema["components"]["schemas"].items():
        yield from (f"api {name}.{field}" for field in model.get("properties", ()))


def _settings(model, prefix):
    for name, field in model.model_fields.items():
        yield prefix + name
        for inner in (field.annotation, *get_args(field.annotation)):
            if inspect.isclass(inner) and issubclass(inner, BaseModel):
                yield from _settings(inner, f"{prefix}{name}.")


def back_up_a_small_site(target):
    """A user, a meter with its key, two telegrams, a contract, a payment, a letter and an invoice."""
    january = Month(2026, 1)
    with tempfile.TemporaryDirectory() as folder, open_site(write_settings(Path(folder), invoicing.SETTINGS)) as site:
        add_user(site, "test", NewUser(name="office", password=PASSWORD, role="admin"))
        invoicing.enter_indices(site, "eisenach")
        number = invoicing.meter_of(1)
        invoicing.enter(site, "meters", {"id": number, "manufacturer": "KAM", "key": telegrams.KEY.hex()})
        invoicing.enter(site, "contracts", invoicing.contract_row())
        for month, kwh in ((january - 1, 412_000), (january, 418_240)):
            site.clock.set(month.end + timedelta(hours=10))
            records = telegrams.energy(kwh + 80) + telegrams.due_date(month.last_day, kwh)
            intake = Intake(site)
            intake.hear(telegrams.radio(records, number, key=telegrams.KEY), Radio(kind="hex", port="unused"))
            intake.commit(everything=True)
        invoicing.set_day(site, "2026-02-05")
        invoicing.pay(site, "2026-01-15", "300")
        close_month(site, january)
        invoicing.bill(site)
        make_backup(site.config, site.settings, site.db, target)


def record():
    earlier = NAMES.read_text().splitlines() if NAMES.exists() else []
    NAMES.write_text("".join(f"{name}\n" for name in sorted({*earlier, *public_names()})))
    if not (backup := KEPT / f"format-{known_revisions()[-1]}.tar.gz").exists():
        back_up_a_small_site(backup)


if __name__ == "__main__":
    record()
