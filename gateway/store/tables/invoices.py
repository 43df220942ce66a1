"""Issued invoices."""

from datetime import date
from decimal import Decimal
from typing import Any

from sqlmodel import Field

from gateway.store.columns import Big, Exact, Json
from gateway.store.tables.base import Row


class Invoice(Row, table=True):
    number: str = Field(unique=True)
    contract_pk: int = Field(foreign_key="contract.pk", sa_type=Big, index=True)
    document_pk: int = Field(foreign_key="document.pk", sa_type=Big)
    first_day: date
    last_day: date
    issued_on: date
    gross_eur: Decimal = Field(sa_type=Exact)
    due_eur: Decimal = Field(sa_type=Exact)
    cancels_pk: int | None = Field(default=None, foreign_key="invoice.pk", sa_type=Big, unique=True)
    basis: dict[str, Any] = Field(sa_type=Json)


class InvoiceEvidence(Row, table=True):
    """A reading that an invoice rests on. The foreign key keeps it from being thinned."""

    __tablename__ = "invoice_evidence"

    invoice_pk: int = Field(foreign_key="invoice.pk", sa_type=Big, index=True)
    reading_pk: int = Field(foreign_key="reading.pk", sa_type=Big, index=True)
