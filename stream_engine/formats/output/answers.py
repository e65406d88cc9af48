"""The rows of an answer, which are dicts of any shape, as flat columns."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from stream_engine.formats.output.tables import TEXT, TIMESTAMP, json_text

_TYPES = {frozenset([bool]): pa.bool_(), frozenset([int]): pa.int64()} | {
    frozenset(kinds): pa.float64() for kinds in ([float], [int, float])
}


def answer_table(columns: Mapping[str, list[Any]], times: Collection[str]) -> pa.Table:
    """The columns named in `times` hold times, as records write them."""
    return pa.table({name: _array(cells, name in times) for name, cells in columns.items()})


def _array(cells: list[Any], is_time: bool) -> pa.Array:
    """Cells that no one type holds exactly are all written as JSON."""
    kinds = frozenset(type(cell) for cell in cells if cell is not None)
    if kinds == {str} and is_time:
        moments = np.array([cell and cell.removesuffix("Z") for cell in cells], "datetime64[ms]")
        return pa.array(moments).cast(TIMESTAMP)
    if kinds <= {str}:
        return pa.array(cells, TEXT)
    if kinds in _TYPES:
        with suppress(pa.ArrowInvalid, OverflowError):
            return pa.array(cells, _TYPES[kinds])
    return pa.array([None if cell is None else json_text(cell) for cell in cells], TEXT)
