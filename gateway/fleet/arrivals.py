"""On the head-end: storing the readings that have arrived."""

from collections import defaultdict
from collections.abc import Collection, Sequence

from sqlmodel import Session, col, select

from gateway.fleet.sorting import Arrival
from gateway.store.bulk import select_among
from gateway.store.plain_rows import PlainMeter
from gateway.store.readings import NewReading, store_in_bulk
from gateway.store.tables.meters import Meter


class Namesakes:
    """The meters that have certain numbers, matched as `lookup_meter` does, but with one query for all."""

    def __init__(self, session: Session, numbers: Collection[str]) -> None:
        self._session = session
        self._by_number: dict[str, list[Meter]] = defaultdict(list)
        for meter in session.exec(select(Meter).where(col(Meter.number).in_(set(numbers)))) if numbers else ():
            self._by_number[meter.number].append(meter)

    def find(self, number: str, manufacturer: str) -> Meter | None:
        meters = self._by_number[number]
        if not manufacturer and len(meters) == 1:
            return meters[0]
        by_maker = {meter.manufacturer: meter for meter in meters}
        return by_maker.get(manufacturer) or by_maker.get("")

    def adopt(self, number: str, manufacturer: str, medium: str | None, gateway: str) -> Meter:
        """A meter that no gateway has yet goes to this one."""
        meter = self.find(number, manufacturer)
        if meter is None:
            meter = Meter(number=number)
            self._by_number[number].append(meter)
            self._session.add(meter)
        for name, value in (("manufacturer", manufacturer), ("medium", medium), ("gateway", gateway)):
            if value and not getattr(meter, name):
                setattr(meter, name, value)
        return meter


def store_arrivals(session: Session, arrivals: Sequence[Arrival]) -> None:
    if not arrivals:
        return
    found = select_among(session, Meter, PlainMeter, "number", {each.reading.id for each in arrivals})
    settled = {(meter.number, meter.manufacturer): meter for meter in found if meter.gateway and meter.medium}
    unsettled = {each.reading.id for each in arrivals if (each.reading.id, each.reading.manufacturer) not in settled}
    namesakes = Namesakes(session, unsettled)
    readings = []
    for arrival in arrivals:
        sent, gateway = arrival.reading, arrival.message.gateway
        meter = settled.get((sent.id, sent.manufacturer))
        readings.append(
            _new_reading(meter or namesakes.adopt(sent.id, sent.manufacturer, sent.medium, gateway), arrival)
        )
    store_in_bulk(session, readings)  # unpublished: the broker has them already, under the gateway's name


def _new_reading(meter: Meter | PlainMeter, arrival: Arrival) -> NewReading:
    message, sent = arrival.message, arrival.reading
    return NewReading(
        meter=meter,
        time=sent.time,
        uid=sent.uid or "",
        origin=sent.origin,
        corrects=sent.corrects,
        held=sent.held,
        untrusted_boot=message.gateway if sent.time_untrusted else None,
        gateway=message.gateway,
        sequence=sent.sequence,
        telegram=arrival.telegram,
        rssi_dbm=sent.rssi_dbm,
        energy_kwh=sent.energy_kwh,
        cooling_energy_kwh=sent.cooling_energy_kwh,
        volume_m3=sent.volume_m3,
        power_kw=sent.power_kw,
        flow_m3h=sent.flow_m3h,
        flow_temperature_c=sent.flow_temperature_c,
        return_temperature_c=sent.return_temperature_c,
        meter_time=sent.meter_time,
        clock_wrong=sent.meter_clock_wrong,
        faults=sent.faults,
        history=[entry.to_dict() for entry in sent.history],
    )
