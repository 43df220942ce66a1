"""Consistent copies of a database that is in use."""

import os
import shutil
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

from sqlalchemy import URL

from gateway.errors import GatewayError
from gateway.store.database import LOCK_WAIT_S

SQLITE_COPY = "database.sqlite"
POSTGRES_COPY = "database.pgdump"


def copy_name(url: URL) -> str:
    return SQLITE_COPY if url.drivername == "sqlite" else POSTGRES_COPY


def copy_database(url: URL, folder: Path) -> Path:
    copy = folder / copy_name(url)
    if copy.name == POSTGRES_COPY:
        _postgres_tool("pg_dump", url, "--format=custom", "--no-owner", "--no-privileges", f"--file={copy}")
        return copy
    try:
        with closing(sqlite3.connect(url.database or "", LOCK_WAIT_S)) as source, closing(sqlite3.connect(copy)) as to:
            source.backup(to)
    except sqlite3.Error as error:
        raise GatewayError(f"Cannot copy the database {url.database}: {error}.") from None
    if damage := sqlite_damage(copy):
        raise GatewayError(f"The database {url.database} is damaged ({damage}). Keep your older backups.")
    return copy


def load_into_postgres(url: URL, copy: Path) -> None:
    """Replaces the tables, all or none."""
    options = "--clean", "--if-exists", "--no-owner", "--no-privileges", "--single-transaction"
    _postgres_tool("pg_restore", url, *options, str(copy))


def sqlite_damage(file: Path) -> str | None:
    try:
        with closing(sqlite3.connect(file, LOCK_WAIT_S)) as connection:
            [verdict] = connection.execute("PRAGMA quick_check(1)").fetchone()
    except sqlite3.Error as error:
        return str(error)
    return None if verdict == "ok" else " ".join(verdict.split())


def _postgres_tool(name: str, url: URL, *arguments: str) -> None:
    if not (program := shutil.which(name)):
        raise GatewayError(f"{name} is not installed. It comes with the package postgresql-client.")
    # In the environment, the password stays out of the list of processes.
    environment = {**os.environ, **({"PGPASSWORD": url.password} if url.password else {})}
    address = URL.create("postgresql", url.username, None, url.host, url.port, url.database, url.query)
    command = [program, "--no-password", f"--dbname={address}", *arguments]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    if done.returncode:
        raise GatewayError(f"{name} failed: {done.stderr.strip()}")
