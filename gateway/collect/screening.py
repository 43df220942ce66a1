"""Whether a decoded reading can be believed, given what the meter said before."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal

from billing.days import BERLIN
from drivers.reading import MEASUREMENTS, Reading, Security
from gateway.errors import GatewayError

# Only gross spikes are caught here. The month's close holds each month against the capacity itself.
_OVERLOAD = 2
_HEADROOM = timedelta(days=31)
_LARGEST_SUBSTATION_KW = Decimal(20_000)
_SECURITY_NAMES = {Security.ENCRYPTED: "encrypted but not authenticated"}


class Refusal(GatewayError):
    """Why a meter gave no reading, with a stable code."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code


@dataclass(slots=True)
class Baseline:
    """The last good values of a meter."""

    read_at: datetime | None = None
    energy_kwh: Decimal | None = None
    volume_m3: Decimal | None = None
    meter_time: datetime | None = None

    def advance(self, reading: Reading, now: datetime) -> None:
        self.read_at = now
        for name in ("energy_kwh", "volume_m3", "meter_time"):
            if (value := getattr(reading, name)) is not None:
                setattr(self, name, value)


def refuse_empty(reading: Reading) -> None:
    if not (reading.history or reading.faults or any(getattr(reading, name) is not None for name in MEASUREMENTS)):
        raise Refusal("no_data", " ".join(["The telegram holds no value.", *reading.notes]))


def refuse_weaker_protection(reading: Reading, strongest_so_far: int | None) -> None:
    """For a meter that has a key: anyone can send a telegram in its name, but not under its key."""
    if reading.security < max(strongest_so_far or 0, Security.ENCRYPTED):
        raise Refusal(
            "downgrade",
            f"The telegram is {_SECURITY_NAMES.get(reading.security, 'not encrypted')}, which is weaker than this"
            " meter's key demands. If the meter really sends so, remove its key, and enter it anew if it has one.",
        )


def refuse_replay(reading: Reading, baseline: Baseline, last_counter: int | None) -> None:
    if reading.counter is not None and last_counter is not None and reading.counter <= last_counter:
        raise Refusal("replayed", f"Its message counter {reading.counter} is not above {last_counter}.")
    older = reading.meter_time and baseline.meter_time and reading.meter_time < baseline.meter_time
    if older and (_fell(reading.energy_kwh, baseline.energy_kwh) or _fell(reading.volume_m3, baseline.volume_m3)):
        raise Refusal("replayed", "Its clock and its register both lie behind the last reading.")


def reason_to_hold(reading: Reading, baseline: Baseline, now: datetime, capacity_kw: Decimal | None) -> str | None:
    """`falling`, `jump`, or None for a reading that can be believed."""
    if reading.energy_kwh is None or baseline.energy_kwh is None:
        counts_water = reading.medium.endswith("water")  # a heat meter's volume may fall by backflow
        return "falling" if counts_water and _fell(reading.volume_m3, baseline.volume_m3) else None
    elapsed = max(now - (baseline.read_at or now), timedelta(0)) + _HEADROOM
    possible_kwh = (capacity_kw or _LARGEST_SUBSTATION_KW) * _OVERLOAD * (elapsed // timedelta(hours=1))
    rise = reading.energy_kwh - baseline.energy_kwh
    if rise >= 0:
        return "jump" if rise > possible_kwh else None
    wraps_at = reading.energy_wraps_at_kwh
    rolled_over = wraps_at is not None and 0 <= wraps_at + rise <= min(possible_kwh, wraps_at / 10)
    return None if rolled_over else "falling"


def clock_is_wrong(meter_time: datetime | None, now: datetime, tolerance: timedelta) -> bool:
    return meter_time is not None and abs(meter_time - now.astimezone(BERLIN).replace(tzinfo=None)) > tolerance


def _fell(value: Decimal | None, before: Decimal | None) -> bool:
    return value is not None and before is not None and value < before
