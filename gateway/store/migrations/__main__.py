"""Drafts the next migration from the difference between the tables and the migrations so far."""

import re
import sys
from pathlib import Path

from alembic import command
from alembic.config import Config
from sqlalchemy import create_engine


def draft(message: str, migrations: Path) -> None:
    revision = f"{len(list(migrations.glob('versions/[0-9]*.py'))) + 1:04}"
    with create_engine("sqlite://").begin() as connection:
        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", str(migrations))
        command.upgrade(config, "head")
        command.revision(config, message, autogenerate=True, rev_id=revision)
    path = next(migrations.glob(f"versions/{revision}_*.py"))
    text = re.sub(r" *# ###.*\n", "", path.read_text())
    text = re.sub(r"(columns|sqlmodel\.sql\.sqltypes)\.AutoString", "sa.String", text)
    path.write_text(text.replace("Instant(timezone=True)", "Instant()"))


if __name__ == "__main__":
    draft(sys.argv[1], Path(sys.argv[2]) if sys.argv[2:] else Path(__file__).parent)
