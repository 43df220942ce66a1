"""What closing a month produces."""

from datetime import date, datetime
from decimal import Decimal
from typing import Any

from sqlalchemy import Index, UniqueConstraint
from sqlmodel import Field

from gateway.store.columns import Big, Exact, Instant, Json
from gateway.store.tables.base import Row


class MonthValue(Row, table=True):
    """A meter's register at the end of a month. A better value is a new revision."""

    __tablename__ = "month_value"
    __table_args__ = (UniqueConstraint("meter_pk", "month", "revision"), Index(None, "month", "current", "source"))

    meter_pk: int = Field(foreign_key="meter.pk", sa_type=Big)
    month: str  # YYYY-MM
    revision: int = 1
    current: bool = True
    energy_kwh: Decimal | None = Field(default=None, sa_type=Exact)
    consumption_kwh: Decimal | None = Field(default=None, sa_type=Exact)
    source: str
    held: str | None = None  # why it waits for review and is not billed
    sequence: int | None = Field(default=None, sa_type=Big)
    fixed_at: datetime = Field(sa_type=Instant)


class MonthEvidence(Row, table=True):
    """A reading that a month value rests on. The foreign key keeps it from being thinned."""

    __tablename__ = "month_evidence"

    month_value_pk: int = Field(foreign_key="month_value.pk", sa_type=Big, index=True)
    reading_pk: int = Field(foreign_key="reading.pk", sa_type=Big, index=True)


class Document(Row, table=True):
    """A PDF that has gone out, or is about to."""

    __table_args__ = (Index(None, "kind", "last_day"),)

    kind: str  # information, invoice or cancellation
    contract_pk: int = Field(foreign_key="contract.pk", sa_type=Big, index=True)
    first_day: date
    last_day: date
    path: str = Field(unique=True)  # under the data folder
    sha256: str
    issued_at: datetime = Field(sa_type=Instant)
    summary: dict[str, Any] = Field(default_factory=dict, sa_type=Json)
    replaces_pk: int | None = Field(default=None, foreign_key="document.pk", sa_type=Big)
    needs_correction: str | None = None  # why


class Mail(Row, table=True):
    """The mail outbox, and the record of delivery."""

    recipient: str
    subject: str
    body: str
    document_pk: int | None = Field(default=None, foreign_key="document.pk", sa_type=Big, index=True)
    queued_at: datetime = Field(sa_type=Instant)
    next_try: datetime | None = Field(default=None, sa_type=Instant, index=True)  # None once sent or given up
    tries: int = 0
    sent_at: datetime | None = Field(default=None, sa_type=Instant)
    answer: str | None = None  # the server's last word
