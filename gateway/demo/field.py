"""The town's bus and radio stick: in memory for the past, and on TCP ports for the present."""

import threading
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from decimal import Decimal
from itertools import cycle

from billing.text_files import decode_as_saved
from drivers.radio import Received
from drivers.radio.listening import RECEIVERS
from drivers.radio.session import Session
from drivers.wired import BusError, Master
from gateway.collect.intake import Intake
from gateway.collect.polling import read_meter
from gateway.demo.tables import BUS
from gateway.settings.sections import Radio
from gateway.site import Site
from simulators.meter import Meter
from simulators.servers import MemoryPort, TcpServer
from simulators.sticks import STICKS, Stick
from simulators.telegrams import radio_telegram
from simulators.town import Town

_RECEIVER, _STICK = "im871a", "demo-stick"
_KEPT_EVERY = "1min"  # far more often than a real site needs, so that there is something to watch
_SENT_EVERY_S = 16


class PastField:
    """The gateway's own bus master, stick driver and intake, on ports that never wait."""

    def __init__(self, site: Site, town: Town) -> None:
        self._site, self._town = site, town
        self._intake = Intake(site)
        self._master = Master(MemoryPort(town.bus(site.clock.now)), retries=0)
        self._radio = Radio.model_validate({"kind": _RECEIVER, "name": _STICK, "port": "memory"})
        self._stick, self._receiver = STICKS[_RECEIVER](), RECEIVERS[_RECEIVER]()
        list(Session(MemoryPort(self._stick), self._receiver, threading.Event(), 1).set_up(self._receiver.modes[0]))

    def read_all(self) -> None:
        """Each wired meter is asked once, and each radio meter sends once."""
        for tracked in list(self._intake.roster.by_pk.values()):
            if tracked.meter.bus:
                with suppress(BusError):  # the intake has noted it
                    read_meter(self._master, self._intake, tracked, BUS)
        for meter in _radio_meters(self._town):
            for event in self._receiver.feed(_from_stick(self._site, self._stick, meter)):
                if isinstance(event, Received):
                    self._intake.hear(event.telegram, self._radio, event.rssi_dbm)

    def commit(self) -> bool:
        """Stores the readings, and takes note of meters that were imported meanwhile."""
        stored = self._intake.commit(everything=True)
        self._intake.refresh()
        return stored


@contextmanager
def live_field(site: Site, town: Town) -> Iterator[None]:
    """The settings name the two ports only while they exist, so that other commands find no dead ones."""
    stick, over = STICKS[_RECEIVER](), threading.Event()
    with TcpServer(town.bus(site.clock.now)) as wired, TcpServer(stick) as radio:

        def keep_sending() -> None:
            meters = _radio_meters(town)
            for meter in cycle(meters):
                if over.wait(_SENT_EVERY_S / len(meters)):
                    return
                radio.send(_from_stick(site, stick, meter))

        bus = {"name": BUS, "port": wired.url, "interval": _KEPT_EVERY}
        _replace_ports(site, [bus], [{"kind": _RECEIVER, "name": _STICK, "port": radio.url, "interval": _KEPT_EVERY}])
        sender = threading.Thread(target=keep_sending, name="radio meters", daemon=True)
        sender.start()
        try:
            yield
        finally:
            over.set()
            sender.join()
            forget_ports(site)


def forget_ports(site: Site) -> None:
    _replace_ports(site, [], [])


def _replace_ports(site: Site, buses: list[dict[str, str]], radios: list[dict[str, str]]) -> None:
    """Ports that the user has added stay as they are written."""
    written = tomllib.loads(decode_as_saved(site.config.read_bytes()), parse_float=Decimal)
    ports = {
        "bus": [*buses, *(each for each in written.get("bus", ()) if each.get("name") != BUS)],
        "radio": [*radios, *(each for each in written.get("radio", ()) if each.get("name") != _STICK)],
    }
    site.change_settings({kind: tables or None for kind, tables in ports.items()})


def _radio_meters(town: Town) -> list[Meter]:
    return [meter for meter in town.meters if not meter.model.is_wired]


def _from_stick(site: Site, stick: Stick, meter: Meter) -> bytes:
    now = site.clock.now()
    if not meter.is_reachable(now):
        return b""
    rssi_dbm = -56 - int(meter.id) % 34 - meter.telegrams_sent % 3
    return stick.hear(radio_telegram(meter, now), rssi_dbm)
