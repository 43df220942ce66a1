"""The layouts of compact frames, kept over restarts."""

from collections.abc import Mapping

from sqlmodel import Session, select

from gateway.store.database import upsert
from gateway.store.tables.meters import CompactLayout


def load_layouts(session: Session) -> dict[str, bytes]:
    return {row.signature: row.layout for row in session.exec(select(CompactLayout))}


def save_layouts(session: Session, layouts: Mapping[str, bytes]) -> None:
    for signature, layout in layouts.items():
        insert = upsert(session, CompactLayout).values(signature=signature, layout=layout)
        session.connection().execute(
            insert.on_conflict_do_update(index_elements=["signature"], set_={"layout": layout})
        )
