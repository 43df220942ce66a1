"""A stored reading is never changed: its correction is a copy that names it."""

from gateway.store.readings import NewReading
from gateway.store.tables.meters import Meter
from gateway.store.tables.readings import StoredReading

_OF_THE_ROW_ITSELF = {"pk", "uid", "corrects", "sequence"}
_COPIED = (set(NewReading.__struct_fields__) & set(StoredReading.model_fields)) - _OF_THE_ROW_ITSELF


def corrected_copy(meter: Meter, reading: StoredReading) -> NewReading:
    """Change what was wrong, then store it."""
    return NewReading(meter=meter, corrects=reading.uid, **{name: getattr(reading, name) for name in _COPIED})
