"""From readings to the register at a midnight, and from those registers to what was used."""

from billing.consumption.measurement import Measurement, NotMeasured, Span
from billing.consumption.points import Fix, Point, Review
from billing.consumption.rules import Rules

__all__ = ["Fix", "Measurement", "NotMeasured", "Point", "Review", "Rules", "Span"]
