"""How many documents there are. They are never deleted, so each is counted once, in the transaction that adds it."""

from typing import Literal

from sqlmodel import Session

from gateway.store.counters import count_up, counted


def count_in(session: Session, kind: str, documents: int = 1) -> None:
    count_up(session, _counter(kind), documents)


def documents_counted(session: Session, kind: Literal["information", "invoice"] | None) -> int:
    """Invoices include cancellations."""
    return sum(counted(session, _counter(each)) for each in ([kind] if kind else ["information", "invoice"]))


def _counter(kind: str) -> str:
    return "documents:information" if kind == "information" else "documents:invoice"
