"""Small buses for tests of the master."""

from drivers.wired import Master
from simulators.bus import Bus, Slave
from simulators.records import digits, maker
from simulators.servers import MemoryPort
from simulators.telegrams import long_frame


def page(number, kwh=1, *, manufacturer="KAM", version=1, address=0, more=False, access=0):
    header = b"\x72" + digits(number) + maker(manufacturer) + bytes([version, 4, access, 0, 0, 0])
    return long_frame(address, header + b"\x04\x06" + kwh.to_bytes(4, "little") + b"\x1f" * more)


def slave(number, kwh=1, *, pages=1, **fields):
    return Slave.recorded([page(number, kwh + index, more=index < pages - 1, **fields) for index in range(pages)])


def on_bus(*slaves, retries=2, **options):
    bus = Bus(slaves, **options)
    return Master(MemoryPort(bus), retries=retries), bus


class Scripted:
    """A device that answers with a function of the bytes that it got."""

    def __init__(self, answer):
        self.receive = answer

    def connected(self):
        pass
