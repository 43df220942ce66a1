"""What a head-end knows of its gateways, and a gateway of its head-end."""

from datetime import datetime

from sqlmodel import Field, SQLModel

from gateway.store.columns import Big, Instant, Json
from gateway.store.tables.base import Row


class EnrolledGateway(SQLModel, table=True):
    __tablename__ = "enrolled_gateway"

    name: str = Field(primary_key=True)
    sealed_secret: str | None = None  # None once revoked
    enrolled_at: datetime = Field(sa_type=Instant)
    # For each of its latest streams, oldest first: the ranges of numbers that are committed here.
    received: dict[str, list[list[int]]] = Field(default_factory=dict, sa_type=Json)
    list_digests: dict[str, str] = Field(default_factory=dict, sa_type=Json)

    # From its last report.
    last_contact: datetime | None = Field(default=None, sa_type=Instant)
    report_interval_s: float | None = None
    version: str | None = None
    backlog: int | None = Field(default=None, sa_type=Big)
    clock_trusted: bool | None = None
    troubles: list[str] = Field(default_factory=list, sa_type=Json)


class SetAsideMessage(Row, table=True):
    """One of the last messages that a head-end could not take in."""

    __tablename__ = "set_aside_message"

    gateway: str = Field(index=True)  # "" for all senders that are not enrolled
    time: datetime = Field(sa_type=Instant)
    topic: str
    reason: str
    size: int
    beginning: bytes


class ConfirmedStream(Row, table=True):
    """On a gateway: how far the head-end has confirmed one run of the service. The highest `pk` is the latest."""

    __tablename__ = "confirmed_stream"

    stream: str = Field(unique=True)
    confirmed: int = Field(sa_type=Big)
