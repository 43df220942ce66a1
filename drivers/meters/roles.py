"""The generic profile: finds the fields of a reading among records by what they mean, never by their position."""

from collections.abc import Iterable, Sequence

from drivers.mbus import quantities
from drivers.mbus.meaning import Direction, Profile
from drivers.mbus.numbers import Coding
from drivers.mbus.records import Function, Record
from drivers.meters.model import Model, Place

THERMAL = frozenset({"heat", "cooling", "heat_cooling"})
WATER = frozenset({"water", "warm_water", "hot_water", "cold_water", "dual_water", "waste_water"})
_UNTOLD = frozenset({"other", "unknown", "bus_component", "radio_adapter", "wired_adapter"})
_MAIN = Place()

_ANY_MEDIUM = {"volume_m3": quantities.VOLUME}
_OF_WATER = {**_ANY_MEDIUM, "flow_m3h": quantities.FLOW, "flow_temperature_c": quantities.FLOW_TEMPERATURE}
_OF_HEAT = {**_OF_WATER, "power_kw": quantities.POWER, "return_temperature_c": quantities.RETURN_TEMPERATURE}


def effective_medium(medium: str, records: Iterable[Record]) -> str:
    """A device that does not tell its medium is a heat meter if it has energy and both temperatures."""
    signs = {quantities.ENERGY, quantities.FLOW_TEMPERATURE, quantities.RETURN_TEMPERATURE}
    return "heat" if medium in _UNTOLD and signs <= {record.meaning.quantity.name for record in records} else medium


def plain_values(records: Iterable[Record], function: Function = Function.INSTANTANEOUS) -> list[Record]:
    """The records that are a quantity itself, and not its limit, rate, series or the like."""
    return [
        record
        for record in records
        if record.function is function and not record.meaning.qualifiers and record.meaning.profile is Profile.NONE
    ]


def assign(records: Sequence[Record], medium: str, model: Model) -> dict[str, Record]:
    """The record for each field, among those of one storage."""
    wanted = _OF_HEAT if medium in THERMAL else _OF_WATER if medium in WATER else _ANY_MEDIUM
    fields = _energies(records, medium, model) if medium in THERMAL else {}
    for name, quantity in wanted.items():
        fields[name] = _find(records, quantity, (Direction.ANY, Direction.FORWARD, Direction.UNCORRECTED))
    return {name: record for name, record in fields.items() if record is not None}


def _energies(records: Sequence[Record], medium: str, model: Model) -> dict[str, Record | None]:
    backward = _find(records, quantities.ENERGY, (Direction.BACKWARD,))
    # Beside a cooling register, one that counts only positive amounts is the heat; an unmarked one may be the balance.
    directions = (Direction.FORWARD, Direction.ANY) if backward else (Direction.ANY, Direction.FORWARD)
    main = _find(records, quantities.ENERGY, directions)
    if medium == "cooling":
        return {"cooling_energy_kwh": backward or main}
    declared = model.cooling and _find(records, quantities.ENERGY, (Direction.ANY, Direction.BACKWARD), model.cooling)
    return {"energy_kwh": main, "cooling_energy_kwh": backward or declared}


def _find(
    records: Sequence[Record], quantity: str, directions: Iterable[Direction], place: Place = _MAIN
) -> Record | None:
    placed = [
        record
        for record in records
        if record.meaning.quantity.name == quantity and (record.tariff, record.subunit) == (place.tariff, place.subunit)
    ]
    for direction in directions:
        if found := [record for record in placed if record.meaning.direction is direction][place.repeat :]:
            return found[0]
    return None


def date_of(records: Iterable[Record]) -> Record | None:
    """The record that dates one storage. Two alike mean that the storage number is used twice, and pair nothing."""
    dates = [
        record
        for record in records
        if record.meaning.quantity.name in (quantities.DATE, quantities.DATE_AND_TIME)
        and record.coding is Coding.INTEGER
        and not (record.tariff or record.subunit)
    ]
    return dates[0] if dates and len({record.head for record in dates}) == len(dates) else None
