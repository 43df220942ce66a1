from collections.abc import Mapping

from billing.tariff.errors import Fault
from billing.tariff.model import Tariff


def parse_tariff(text: str | bytes, origin: str) -> Tariff:
    raise NotImplementedError


def check_tariff(text: str | bytes, origin: str) -> tuple[Fault, ...]:
    raise NotImplementedError


def shipped_tariffs() -> Mapping[str, Tariff]:
    raise NotImplementedError
