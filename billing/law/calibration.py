"""How long a meter may be used for billing."""

from datetime import date

YEARS = 6  # heat, cooling and water meters alike (MessEV, Anlage 7, nos. 5.5 and 7)


def calibrated_until(marked: int, extended_until: date | None = None) -> date:
    """The years run to the end of a calendar year (MessEV § 34). A sample test can extend them (§ 35)."""
    regular = date(marked + YEARS, 12, 31)
    return max(regular, extended_until or regular)
