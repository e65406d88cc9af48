"""Parquet, Arrow and data frames as tables. Their columns have names and types of their own."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stream_engine.formats.messages.times import UNIT_NS
from stream_engine.formats.tables.table import ARRAY, Cells, Cut, Part, Row, Table

PART_ROWS = 2**15
_SAMPLE_ROWS = 20


def arrow_table(name: str, schema: Any, batches: Iterable[Any], first_line: int = 1) -> Table:
    """Its rows count from `first_line`."""
    batches = (batch.slice(at, PART_ROWS) for batch in batches for at in range(0, len(batch), PART_ROWS))
    first = next(batches, None)
    columns = [] if first is None else first.slice(0, _SAMPLE_ROWS).columns
    sample = zip(*(as_text(_plain(cells)).fill_null("").to_pylist() for cells in columns), strict=True)
    head = [Row(first_line - 1, schema.names), *(Row(line, [*row]) for line, row in enumerate(sample, first_line))]
    parts = partial(_parts, chain([] if first is None else [first], batches))
    return Table(name, head, parts, types=[_holds(column.type) for column in schema])


def as_text(cells: Cells) -> Cells:
    """A whole float is an integer, as data frames keep ids with gaps. A duration is seconds, and a list is JSON."""
    kind = cells.type
    if pa.types.is_duration(kind):
        return as_text(pc.divide(cells.cast(pa.int64()).cast(pa.float64(), safe=False), 1e9 / UNIT_NS[kind.unit]))
    if pa.types.is_floating(kind):
        is_whole = pc.and_(pc.equal(pc.floor(cells), cells), pc.less(pc.abs(cells), 2.0**53))
        return pc.if_else(is_whole, cells.cast(pa.int64(), safe=False).cast(pa.string()), cells.cast(pa.string()))
    if pa.types.is_timestamp(kind) and kind.tz:
        return pc.binary_join_element_wise(as_text(cells.cast(pa.timestamp(kind.unit))), "Z", "")
    if not isinstance(kind, pa.BaseExtensionType):
        with suppress(pa.ArrowNotImplementedError, pa.ArrowInvalid):
            return cells.cast(pa.string())
    encode = msgspec.json.Encoder(enc_hook=str, decimal_format="number" if _holds(kind) == ARRAY else "string").encode
    written = (encode(cell).decode().strip('"') for cell in cells.to_pylist())
    return pc.if_else(cells.is_valid(), pa.array(written, pa.string()), None)


def _holds(kind: Any) -> str:
    if pa.types.is_dictionary(kind):
        return _holds(kind.value_type)
    if _is_number(kind) or pa.types.is_duration(kind):
        return "number"
    if hasattr(kind, "value_field") and (_is_text(kind.value_type) or _is_number(kind.value_type)):
        return ARRAY
    return "boolean" if pa.types.is_boolean(kind) else "text"


def _is_number(kind: Any) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind))


def _is_text(kind: Any) -> bool:
    """The elements of lists that are all empty have the type of null."""
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return kind in (pa.string(), pa.large_string(), pa.string_view(), pa.null())


def _parts(batches: Iterator[Any], cut: Cut) -> Iterator[Part]:
    line = cut.first_line
    for batch in batches:
        columns = {place: _plain(batch.column(place)) for place in cut.places}
        others = [as_text(_plain(cells)) for place, cells in enumerate(batch.columns) if place not in columns]
        text = pc.binary_join_element_wise(*others, ",", null_handling="replace") if others else None
        yield Part(np.arange(line, line + len(batch)), columns, text)
        line += len(batch)


def _plain(cells: Cells) -> Cells:
    """Numbers, timestamps, durations or text. NaN is no value."""
    kind = cells.type
    if pa.types.is_dictionary(kind):
        return _plain(cells.dictionary).take(cells.indices)
    if pa.types.is_floating(kind):
        cells = cells.cast(pa.float32()) if kind == pa.float16() else cells
        return pc.if_else(pc.is_nan(cells), None, cells)
    is_plain = pa.types.is_integer(kind) or pa.types.is_timestamp(kind) or pa.types.is_duration(kind)
    return cells if is_plain else as_text(cells)
