"""The rows of an answer, which are dicts of any shape, as a flat table."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from stream_engine.formats.output.tables import TEXT, TIMESTAMP, json_text

_Path = tuple[str, ...]

_TYPES = {
    frozenset([bool]): pa.bool_(),
    frozenset([int]): pa.int64(),
    frozenset([float]): pa.float64(),
    frozenset([int, float]): pa.float64(),
}


def answer_table(rows: Sequence[Mapping[str, Any]], names: Sequence[str], times: Collection[_Path] = ()) -> pa.Table:
    """A column for each of `names`, or for each of its parts, as in `e_src`. Those at the paths `times` hold times."""
    table: dict[str, pa.Array] = {}
    for name in names:
        for path, cells in _columns((name,), [row.get(name) for row in rows]):
            title = "_".join(path)
            while title in table or (len(path) > 1 and title in names):
                title += "_"
            table[title] = _array(cells, path in times)
    return pa.table(table)


def _columns(path: _Path, cells: list[Any]) -> Iterator[tuple[_Path, list[Any]]]:
    if not any(isinstance(cell, dict) for cell in cells):
        yield path, cells
        return
    for key in dict.fromkeys(key for cell in cells for key in cell or ()):
        yield from _columns((*path, key), [cell.get(key) if cell else None for cell in cells])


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
