"""What lets a customer into the portal."""

from datetime import datetime

from sqlmodel import Field

from gateway.store.columns import Big, Instant
from gateway.store.tables.base import Row


class PortalKey(Row, table=True):
    """A secret of one customer. Only its hash is kept."""

    __tablename__ = "portal_key"

    customer_pk: int = Field(foreign_key="customer.pk", sa_type=Big, index=True, ondelete="CASCADE")
    purpose: str  # code, link or session
    digest: str = Field(unique=True)
    email: str | None = None  # a link and its session hold only while the customer has this address
    issued_at: datetime = Field(sa_type=Instant)
    expires_at: datetime = Field(sa_type=Instant, index=True)
