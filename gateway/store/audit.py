"""The log of who changed what."""

from datetime import datetime

from sqlmodel import Session

from gateway.store.tables.operations import AuditEntry


def audit(session: Session, now: datetime, actor: str, action: str, subject: str = "", detail: str = "") -> None:
    """Call it in the transaction of the change. Keys and passwords must stay out of `detail`."""
    session.add(AuditEntry(time=now, actor=actor, action=action, subject=subject, detail=detail))
