"""The fleet at a glance."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from sqlalchemy import func
from sqlmodel import Session, col, select

from gateway.store.tables.fleet import EnrolledGateway, SetAsideMessage
from gateway.store.tables.meters import Meter

OFFLINE_AFTER_REPORTS = 3
_LEEWAY_S = 10

State = Literal["online", "offline", "never_seen", "revoked"]


@dataclass(frozen=True, slots=True)
class GatewayOverview:
    name: str
    state: State
    last_contact: datetime | None
    backlog: int | None  # its messages that the head-end lacked at the last contact
    version: str | None
    meters: int
    clock_trusted: bool | None
    troubles: list[str]
    set_aside: int


def fleet_overview(session: Session, now: datetime) -> list[GatewayOverview]:
    in_use = select(Meter.gateway, func.count()).where(col(Meter.retired).is_(False)).group_by(col(Meter.gateway))
    meters = dict(session.exec(in_use).all())
    aside = dict(session.exec(select(SetAsideMessage.gateway, func.count()).group_by(SetAsideMessage.gateway)).all())
    return [
        GatewayOverview(
            row.name,
            state_of(row, now),
            row.last_contact,
            row.backlog,
            row.version,
            meters.get(row.name, 0),
            row.clock_trusted,
            row.troubles,
            aside.get(row.name, 0),
        )
        for row in session.exec(select(EnrolledGateway).order_by(EnrolledGateway.name))
    ]


def set_aside_messages(session: Session, limit: int = 100) -> list[SetAsideMessage]:
    """The newest first."""
    return list(session.exec(select(SetAsideMessage).order_by(col(SetAsideMessage.pk).desc()).limit(limit)))


def state_of(gateway: EnrolledGateway, now: datetime) -> State:
    if gateway.sealed_secret is None:
        return "revoked"
    if gateway.last_contact is None:
        return "never_seen"
    patience_s = OFFLINE_AFTER_REPORTS * (gateway.report_interval_s or 0) + _LEEWAY_S
    return "online" if (now - gateway.last_contact).total_seconds() <= patience_s else "offline"
