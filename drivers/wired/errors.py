"""Why a meter on a wired bus could not be read. The bus itself is still usable after each of these."""

from drivers.errors import DriverError


class BusError(DriverError):
    code = "bus_error"


class NoAnswer(BusError):
    code = "no_answer"


class Collision(BusError):
    """Only damaged answers came: several meters spoke at once, or the line is bad."""

    code = "collision"


class WrongMeter(BusError):
    code = "wrong_meter"


class NoisyLine(BusError):
    """Bytes keep coming although nothing was asked."""

    code = "noisy_line"


class Stopped(BusError):
    """The caller's stop event was set."""

    code = "stopped"
