"""Many rows in one statement. On PostgreSQL they cross as one JSON text, which costs a tenth of binding each value."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, TypeVar

import msgspec
from sqlalchemy import Column, LargeBinary, Select, bindparam, make_url, select, update
from sqlmodel import Session, SQLModel

from gateway import exact_json
from gateway.store.columns import Json
from gateway.store.database import table_of, upsert

_Struct = TypeVar("_Struct", bound=msgspec.Struct)


def insert_new(
    session: Session, model: type[SQLModel], rows: Sequence[Mapping[str, object]], returning: Sequence[str]
) -> Sequence[Sequence[Any]]:
    """Rows that would break a unique constraint are left out. All rows have the same keys."""
    connection = session.connection()
    if not _on_postgres(session):
        insert = upsert(session, model).on_conflict_do_nothing()
        return connection.execute(insert.returning(*(table_of(model).c[name] for name in returning)), rows).all()
    names = tuple(rows[0])
    values, source = _from_json(model, names)
    statement = (
        f'INSERT INTO "{table_of(model).name}" ({_quoted(names)}) SELECT {", ".join(values)} FROM {source}'
        f" ON CONFLICT DO NOTHING RETURNING {_quoted(returning)}"
    )
    return connection.exec_driver_sql(statement, (exact_json.dumps(rows),)).all()


def update_rows(session: Session, model: type[SQLModel], rows: Sequence[msgspec.Struct]) -> None:
    """The first field of each row is its primary key."""
    if not rows:
        return
    table, names = table_of(model), rows[0].__struct_fields__
    key = names[0]
    if not _on_postgres(session):
        changes = [{"row": getattr(row, key), **{name: getattr(row, name) for name in names[1:]}} for row in rows]
        session.connection().execute(update(table).where(table.c[key] == bindparam("row")), changes)
        return
    values, source = _from_json(model, names)
    # Naming the keys once more keeps the planner, which cannot see into the JSON, from reading the whole table.
    statement = (
        f'UPDATE "{table.name}" AS old SET ({_quoted(names[1:])}) = ROW({", ".join(values[1:])}) FROM {source}'
        f' WHERE old."{key}" = given."{key}" AND old."{key}" = ANY(%s::bigint[])'
    )
    keys = "{" + ",".join(str(getattr(row, key)) for row in rows) + "}"
    session.connection().exec_driver_sql(statement, (exact_json.dumps(rows), keys))


def select_among(
    session: Session, model: type[SQLModel], kind: type[_Struct], key: str, values: set[Any], *, lock: bool = False
) -> list[_Struct]:
    """The rows whose `key` is among the values, as plain structs. Locks are taken in the order of the key."""
    table = table_of(model)
    query: Select[Any] = select(*(table.c[name] for name in kind.__struct_fields__)).order_by(table.c[key])
    if not _on_postgres(session):
        return [kind(*row) for row in session.connection().execute(query.where(table.c[key].in_(values)))]
    columns = ", ".join(f'"{name}"{"::json" * isinstance(table.c[name].type, Json)}' for name in kind.__struct_fields__)
    among = f"ARRAY(SELECT json_array_elements_text(%s::json)::{_type_of(table.c[key])})"
    rows = f'SELECT {columns} FROM "{table.name}" WHERE "{key}" = ANY({among}) ORDER BY "{key}"{" FOR UPDATE" * lock}'
    statement = f"SELECT coalesce(json_agg(found)::text, '[]') FROM ({rows}) AS found"
    text = session.connection().exec_driver_sql(statement, (exact_json.dumps(values),)).scalar_one()
    return list(_decoder(kind).decode(text))


@cache
def _decoder(kind: Any) -> msgspec.json.Decoder[Any]:
    return msgspec.json.Decoder(list[kind])


@cache
def _from_json(model: type[SQLModel], names: tuple[str, ...]) -> tuple[list[str], str]:
    """The values of these columns, and the table `given` that they come from."""
    values, definitions = [], []
    for column in (table_of(model).c[name] for name in names):
        binary = isinstance(column.type, LargeBinary)
        values.append(f"decode(given.\"{column.name}\", 'base64')" if binary else f'given."{column.name}"')
        definitions.append(f'"{column.name}" {"text" if binary else _type_of(column)}')
    return values, f"json_to_recordset(%s::json) AS given({', '.join(definitions)})"


@cache
def _type_of(column: Column[Any]) -> str:
    return column.type.compile(make_url("postgresql+psycopg://").get_dialect()())


def _quoted(names: Sequence[str]) -> str:
    return ", ".join(f'"{name}"' for name in names)


def _on_postgres(session: Session) -> bool:
    return session.get_bind().dialect.name == "postgresql"
