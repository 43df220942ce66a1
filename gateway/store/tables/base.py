"""What all tables share."""

from sqlmodel import Field, SQLModel

from gateway.store.columns import Big

# SQLite can alter a constraint in a later migration only if it has a name.
SQLModel.metadata.naming_convention = {
    "ix": "ix_%(table_name)s_%(column_0_N_name)s",
    "uq": "uq_%(table_name)s_%(column_0_N_name)s",
    "fk": "fk_%(table_name)s_%(column_0_name)s",
    "pk": "pk_%(table_name)s",
}


class Row(SQLModel):
    """`pk` is the database's own number, set at the first flush. What people call a thing is its `number`."""

    pk: int = Field(default=None, primary_key=True, sa_type=Big)
