"""Messages on their way out."""

from sqlmodel import Field, SQLModel

from gateway.store.columns import Big


class OutboxMessage(SQLModel, table=True):
    __tablename__ = "outbox"

    sequence: int = Field(primary_key=True, sa_type=Big, sa_column_kwargs={"autoincrement": False})
    topic: str  # under heatledger/<gateway>/
    payload: str
