"""The day by which a customer without a remote meter reports the register."""

from datetime import date
from functools import lru_cache
from typing import Literal

from billing.days import ONE_DAY, Month

State = Literal["BB", "BE", "BW", "BY", "HB", "HE", "HH", "MV", "NI", "NW", "RP", "SH", "SL", "SN", "ST", "TH"]


@lru_cache(maxsize=1024)
def working_day(month: Month, number: int, state: State | None = None) -> date:
    """The month's nth day that is no Saturday, Sunday or holiday. Without a state, only national holidays count."""
    from holidays.countries.germany import Germany  # large, and most gateways never need it

    holidays = Germany(subdiv=state)
    day = month.first_day - ONE_DAY
    while number > 0:
        day += ONE_DAY
        number -= day.weekday() < 5 and day not in holidays
    return day
