"""Rows that another table does not name, in the form that each database finds quickest."""

from typing import Any

from sqlalchemy import Boolean, ColumnElement, FunctionElement, Select
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.orm import Mapped
from sqlalchemy.sql.compiler import SQLCompiler


class _ByDatabase(FunctionElement[bool]):
    """The first argument on SQLite, and the second on PostgreSQL."""

    type = Boolean()
    inherit_cache = True


@compiles(_ByDatabase)
def _choose(element: _ByDatabase, compiler: SQLCompiler, **options: Any) -> str:
    on_sqlite, on_postgres = element.clauses
    return f"({compiler.process(on_sqlite if compiler.dialect.name == 'sqlite' else on_postgres, **options)})"


def absent(key: Mapped[int], keys: Select[Any]) -> ColumnElement[bool]:
    """For a query over a whole table. `keys` must hold no NULL.

    SQLite answers NOT EXISTS with a search for each row, and PostgreSQL a large NOT IN with a scan for each row.
    """
    return _ByDatabase(key.not_in(keys), ~keys.where(keys.selected_columns[0] == key).exists())
