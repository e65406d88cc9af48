"""Parquet, Arrow and data frames as tables. Their columns have names and types of their own."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stream_engine.errors import InputError
from stream_engine.formats.messages.faults import quoted
from stream_engine.formats.tables.table import Cells, Cut, Part, Row, Table

PART_ROWS = 2**15
_SAMPLE_ROWS = 20


def arrow_table(name: str, schema: Any, batches: Iterable[Any], first_line: int = 1) -> Table:
    """Its rows count from `first_line`."""
    batches = (batch.slice(at, PART_ROWS) for batch in batches for at in range(0, len(batch), PART_ROWS))
    first = next(batches, None)
    sample = [] if first is None else zip(*(column[:_SAMPLE_ROWS].to_pylist() for column in first.columns), strict=True)
    head = [Row(first_line - 1, schema.names)]
    head += [
        Row(line, ["" if cell is None else str(cell) for cell in row]) for line, row in enumerate(sample, first_line)
    ]
    parts = partial(_parts, name, chain([] if first is None else [first], batches))
    return Table(name, head, parts, types=[_holds(column.type) for column in schema])


def as_text(cells: Cells) -> Cells:
    """A float that is whole is written as an integer, since data frames keep ids with gaps that way."""
    if pa.types.is_floating(cells.type):
        cells = cells.cast(pa.float32()) if cells.type == pa.float16() else cells
        is_whole = pc.and_(pc.equal(pc.floor(cells), cells), pc.less(pc.abs(cells), 2.0**53))
        return pc.if_else(is_whole, cells.cast(pa.int64(), safe=False).cast(pa.string()), cells.cast(pa.string()))
    if cells.type == pa.uuid():
        return pa.array([None if cell is None else str(cell) for cell in cells.to_pylist()], pa.string())
    return cells.cast(pa.string())


def _holds(kind: Any) -> str:
    if pa.types.is_dictionary(kind):
        return _holds(kind.value_type)
    if (
        pa.types.is_integer(kind)
        or pa.types.is_floating(kind)
        or pa.types.is_decimal(kind)
        or pa.types.is_duration(kind)
    ):
        return "number"
    return "boolean" if pa.types.is_boolean(kind) else "text"


def _parts(name: str, batches: Iterator[Any], cut: Cut) -> Iterator[Part]:
    line = cut.first_line
    for batch in batches:
        columns, others = {}, []
        for place, cells in enumerate(batch.columns):
            try:
                if place in cut.places:
                    columns[place] = _plain(cells)
                else:
                    others.append(as_text(_plain(cells)))
            except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
                if place in cut.places:
                    what = f"the column {quoted(batch.schema.names[place])} has the type {quoted(str(cells.type))}"
                    raise InputError(f"{name}: {what}, which is no text, number or time. Leave it out.") from None
        text = pc.binary_join_element_wise(*others, ",", null_handling="replace") if others else None
        yield Part(np.arange(line, line + len(batch)), columns, text)
        line += len(batch)


def _plain(cells: Cells) -> Cells:
    """Numbers, timestamps or text. NaN is no value, and a duration is seconds, as in the rules."""
    kind = cells.type
    if pa.types.is_dictionary(kind):
        return _plain(cells.dictionary).take(cells.indices)
    if pa.types.is_duration(kind):
        return pc.divide(cells.cast(pa.duration("us"), safe=False).cast(pa.int64()).cast(pa.float64(), safe=False), 1e6)
    if pa.types.is_floating(kind):
        return pc.if_else(pc.is_nan(cells), None, cells)
    return cells if pa.types.is_integer(kind) or pa.types.is_timestamp(kind) else as_text(cells)
