"""On a gateway: what it knows beside its readings. A list is sent whenever the head-end's digest of it differs."""

from collections.abc import Iterator, Mapping

from msgspec.structs import replace
from sqlmodel import Session, col, select

from gateway.fleet.meter_list import for_the_broker, listed
from gateway.fleet.protocol import MAX_LISTED, MAX_TEXT, Heard, Layout, ListedMeter, Problem, digest, listing
from gateway.fleet.secret import Secret
from gateway.site import Site
from gateway.store.tables.meters import CompactLayout, HeardMeter, Meter, MeterState


def lists_that_differ(
    site: Site, secret: Secret, theirs: Mapping[str, str], meter_list: str | None
) -> Iterator[tuple[str, bytes]]:
    """Name and payload of each."""
    with site.db.read() as session:
        meters, problems, heard = _meters(session), _problems(session), _heard(session)
        stored = session.exec(select(CompactLayout).order_by(CompactLayout.signature).limit(MAX_LISTED))
        layouts = [Layout(row.signature, row.layout) for row in stored]
    if theirs.get("meters") != digest(meters):
        yield "meters", for_the_broker(site, secret, meters)
    # Times count by the day and signals not at all, or each telegram would change a list. Problems are taken only
    # for a gateway's own meters, so they are due again when those change.
    gists = {
        "layouts": (layouts, digest(layouts)),
        "problems": (problems, digest([meter_list, [(p.id, p.problem, str(p.last_heard)[:10]) for p in problems]])),
        "heard": (heard, digest([(each.id, each.manufacturer, each.last_heard.date()) for each in heard])),
    }
    for name, (entries, gist) in gists.items():
        if theirs.get(name) != gist:
            yield name, listing(gist, entries)


def _meters(session: Session) -> list[ListedMeter]:
    query = select(Meter, col(MeterState.wraps_at_kwh)).join(MeterState).order_by(col(Meter.retired), col(Meter.pk))
    rows = session.exec(query.limit(MAX_LISTED).execution_options(yield_per=200))
    return [replace(listed(meter), wraps_at_kwh=wraps_at) for meter, wraps_at in rows]


def _problems(session: Session) -> list[Problem]:
    query = select(Meter, MeterState).join(MeterState).where(col(MeterState.problem).is_not(None))
    return [
        Problem(
            id=meter.number,
            manufacturer=meter.manufacturer,
            problem=state.problem or "",
            detail=state.problem_detail and state.problem_detail[:MAX_TEXT],
            last_heard=state.last_heard,
        )
        for meter, state in session.exec(query.order_by(col(Meter.pk)).limit(MAX_LISTED))
    ]


def _heard(session: Session) -> list[Heard]:
    query = select(HeardMeter).order_by(HeardMeter.number, HeardMeter.manufacturer).limit(MAX_LISTED)
    return [
        Heard(
            id=row.number,
            manufacturer=row.manufacturer,
            medium=row.medium,
            link_id=row.link_number,
            encrypted=row.encrypted,
            rssi_dbm=row.rssi_dbm,
            last_heard=row.last_heard,
        )
        for row in session.exec(query)
    ]
