"""Debezium's change events, as Kafka Connect's JSON converter writes them, with or without their schema."""

import base64
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from stream_engine.errors import InputError
from stream_engine.formats.messages.faults import quoted
from stream_engine.formats.messages.times import TimeUnit
from stream_engine.formats.sources.mappings import Event, iso_time

UNAVAILABLE = "__debezium_unavailable_value"
"""Stands for a large value that an update left as it was, and that the database's log therefore lacks."""
_UNAVAILABLE = UNAVAILABLE, [UNAVAILABLE], [*UNAVAILABLE.encode()]
"""As a text, and as an array of texts or of integers."""
NEEDS_OLD_ROW = "In PostgreSQL, set the table's REPLICA IDENTITY to FULL."

_TIME_UNITS: dict[str, TimeUnit] = {
    "io.debezium.time.Date": "d",
    "io.debezium.time.Timestamp": "ms",
    "io.debezium.time.MicroTimestamp": "us",
    "io.debezium.time.NanoTimestamp": "ns",
    "org.apache.kafka.connect.data.Date": "d",
    "org.apache.kafka.connect.data.Timestamp": "ms",
}
_DECIMAL, _VARIABLE_DECIMAL = "org.apache.kafka.connect.data.Decimal", "io.debezium.data.VariableScaleDecimal"
_MAX_SCALE, _MAX_DECIMAL_CHARS = 1000, 1000
_INFINITIES = (9223372036825200000, -9223372036832400000)
"""What PostgreSQL's timestamps `infinity` and `-infinity` arrive as."""


@dataclass(frozen=True)
class Change:
    """A row before and after. A new row has no `before`, nor has an update of which the database kept none."""

    before: Event | None
    after: Event | None
    is_update: bool
    unavailable: frozenset[str]
    """The columns left out of `after` because the event does not have their values."""


def read_change(event: Any, columns: Iterable[str]) -> Change | None:
    """The change in an event, with `columns` decoded; None for a tombstone or a message that is about no row."""
    schema = None
    if isinstance(event, dict) and event.keys() == {"schema", "payload"}:
        schema, event = event["schema"], event["payload"]
    if event is None:
        return None
    op = event.get("op") if isinstance(event, dict) else None
    if op == "m":
        return None
    if op == "t":
        raise InputError("the table was truncated, and the event does not say which rows went. Delete them instead.")
    if op not in ("c", "r", "u", "d"):
        raise InputError(
            'not a Debezium change event: `op` is not c, r, u or d. For unwrapped rows use format = "json".'
        )

    before = _row(event, "before", schema, columns) if op in ("u", "d") else None
    after = _row(event, "after", schema, columns) if op != "d" else None
    if op == "d" and before is None:
        raise InputError(f"a delete has no `before`. {NEEDS_OLD_ROW}")
    if op != "d" and after is None:
        raise InputError("the change has no `after`, the row as it now is.")
    return Change(before, after, op == "u", _fill_unavailable(after or {}, before or {}))


def _fill_unavailable(after: dict[str, Any], before: Event) -> frozenset[str]:
    """Take the values that `after` lacks from `before`. Drop, and return, the columns that neither has."""
    unchanged = {column: before.get(column) for column, value in after.items() if value in _UNAVAILABLE}
    unknown = frozenset(column for column, value in unchanged.items() if value in (None, *_UNAVAILABLE))
    after.update(unchanged)
    for column in unknown:
        del after[column]
    return unknown


def _row(event: Event, side: str, schema: Any, columns: Iterable[str]) -> dict[str, Any] | None:
    row = event.get(side)
    if row is None:
        return None
    if not isinstance(row, dict):
        raise InputError(f"`{side}` is not an object. Only the connectors of relational databases are supported.")
    types = _fields(_fields(schema).get(side))
    for column in columns:
        if column in types and row.get(column) is not None:
            try:
                row[column] = _decode(row[column], types[column])
            except (ArithmeticError, LookupError, TypeError, ValueError):
                raise InputError(f"the value of {quoted(column)} does not fit its type in the schema.") from None
    return row


def _fields(schema: Any) -> dict[str, Event]:
    """The schema of each field of a struct."""
    try:
        return {field["field"]: field for field in schema["fields"]} if schema is not None else {}
    except (LookupError, TypeError):
        raise InputError("`schema` is not the schema of a Kafka Connect struct.") from None


def _decode(value: Any, schema: Event) -> Any:
    name = schema.get("name")
    if isinstance(value, list) and isinstance(items := schema.get("items"), dict):
        return [None if element is None else _decode(element, items) for element in value]
    if name in _TIME_UNITS:
        if type(value) not in (int, float):
            raise TypeError(value)
        return None if value in _INFINITIES else iso_time(value, _TIME_UNITS[name])
    if name == _DECIMAL and isinstance(value, str):
        return _number(value, int(schema["parameters"]["scale"]))
    if name == _VARIABLE_DECIMAL:
        return _number(value["value"], int(value["scale"]))
    return value


def _number(unscaled_base64: str, scale: int) -> int | float:
    if abs(scale) > _MAX_SCALE or len(unscaled_base64) > _MAX_DECIMAL_CHARS:
        raise ValueError(scale)
    unscaled = int.from_bytes(base64.b64decode(unscaled_base64, validate=True), "big", signed=True)
    number = Decimal(f"{unscaled}e{-scale}")
    return int(number) if scale <= 0 else float(number)
