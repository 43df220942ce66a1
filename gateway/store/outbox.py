"""Messages wait here, numbered, until the broker has them."""

from collections.abc import Mapping, Sequence

from sqlalchemy import insert
from sqlmodel import Session

from gateway import exact_json
from gateway.store.counters import count_up
from gateway.store.database import table_of
from gateway.store.tables.messages import OutboxMessage


def enqueue(session: Session, topic: str, payload: Mapping[str, object]) -> int:
    """Queue a retained message for `heatledger/<gateway>/<topic>`. Returns the `sequence` that it is given."""
    return enqueue_all(session, [(topic, payload)])[0]


def enqueue_all(session: Session, messages: Sequence[tuple[str, Mapping[str, object]]]) -> range:
    if not messages:
        return range(0)
    last = count_up(session, "outbox", len(messages))
    sequences = range(last - len(messages) + 1, last + 1)
    rows = [
        {"sequence": sequence, "topic": topic, "payload": exact_json.dumps({**payload, "sequence": sequence})}
        for sequence, (topic, payload) in zip(sequences, messages, strict=True)
    ]
    session.connection().execute(insert(table_of(OutboxMessage)), rows)
    return sequences
