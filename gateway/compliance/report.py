"""The compliance report."""

from datetime import date

from gateway.compliance.rules import RULES, Finding
from gateway.site import Site


def count_findings(site: Site, on: date | None = None) -> dict[str, int]:
    """How many findings each code has, gravest first, zeros included."""
    return dict.fromkeys(RULES, 0)


def list_findings(
    site: Site, code: str | None = None, on: date | None = None, *, limit: int | None = None, offset: int = 0
) -> list[Finding]:
    """One code's findings or all, gravest first and then by subject."""
    return []
