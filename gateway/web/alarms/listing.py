"""Alarms, newest first."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field
from sqlmodel import col, select

from gateway.alarms import KINDS
from gateway.site import Site
from gateway.store.tables.operations import Alarm
from gateway.web.frame.paging import Page, PageWanted, matches, paged
from gateway.web.frame.texts import _

State = Literal["open", "cleared"]


class AlarmInfo(BaseModel):
    kind: str
    title: str
    subject: str = Field(description="A meter, a port, a tariff or a part of the machine.")
    of_meter: bool = Field(description="Whether the subject is a meter's name.")
    detail: str
    raised_at: datetime
    cleared_at: datetime | None


def list_alarms(
    site: Site, wanted: PageWanted, state: State = "open", words: str = "", meter_pk: int | None = None
) -> Page[AlarmInfo]:
    is_open = col(Alarm.cleared_at).is_(None)
    query = select(Alarm).where(is_open if state == "open" else ~is_open, matches(words, Alarm.subject, Alarm.kind))
    if meter_pk is not None:
        query = query.where(Alarm.meter_pk == meter_pk)
    with site.db.read() as session:
        return paged(session, query.order_by(col(Alarm.pk).desc()), wanted).map(_describe)


def _describe(alarm: Alarm) -> AlarmInfo:
    title = _(KINDS.get(alarm.kind, alarm.kind))
    return AlarmInfo.model_validate({**vars(alarm), "title": title, "of_meter": alarm.meter_pk is not None})
