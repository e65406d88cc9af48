"""A data frame as updates."""

import sys
from datetime import datetime
from typing import Any

import numpy as np
import pyarrow as pa

from stream_engine.arrays import FOREVER
from stream_engine.errors import InputError
from stream_engine.formats.messages.columns import concatenate
from stream_engine.formats.messages.decoding import Rejection, echo
from stream_engine.formats.messages.faults import quoted
from stream_engine.formats.messages.updates import Updates
from stream_engine.formats.tables.ids import Keys
from stream_engine.formats.tables.occurrences import Occurrences
from stream_engine.formats.tables.options import ReadOptions
from stream_engine.formats.tables.reader import TableReader
from stream_engine.formats.tables.typed import arrow_table

_NAME = "the data frame"


def read_frame(frame: Any, options: ReadOptions) -> tuple[Updates, list[Rejection]]:
    """A frame of inserts is put in order of time, as a file is. Its rows count from 0."""
    table = _as_arrow(frame)
    if not table.num_rows:
        return concatenate([]), []
    reader = TableReader(arrow_table(_NAME, table.schema, table.to_batches(), 0), options, Keys(options))
    if unused := options.awaited() - reader.layout.flags:
        raise InputError(options.no_column(unused, table.column_names))
    parts = list(reader.parts())
    reader.settle(parts)
    read = [reader.read(part) for part in parts]
    reader.finish()
    rows = pa.concat_tables(rows for rows, _ in read)
    if not reader.is_log and (np.diff(rows["t_ms"]) < 0).any():
        rows = rows.sort_by("t_ms")
    rejections = [Rejection(line, one.reason, echo(one)) for _, rejected in read for line, one in rejected]
    return Occurrences(FOREVER).updates(rows, not reader.is_log, reader.is_log), rejections


def _as_arrow(frame: Any) -> Any:
    """An index of pandas counts as columns if it has names."""
    pandas = sys.modules.get("pandas")
    if not (pandas and isinstance(frame, pandas.DataFrame)):
        if (polars := sys.modules.get("polars")) and isinstance(frame, polars.DataFrame):
            for name in (name for name, kind in frame.schema.items() if kind == polars.Object):
                raise _unreadable(name, "it holds Python objects")  # Arrow would get their addresses.
        try:
            return pa.table(frame)
        except (pa.ArrowException, TypeError) as error:
            raise InputError(f"{_NAME}: this is no table of columns: {error}") from None
    frame = frame.reset_index(allow_duplicates=True) if any(frame.index.names) else frame
    columns = []
    for name, series in frame.items():
        try:
            series = series.dt.to_timestamp() if isinstance(series.dtype, pandas.PeriodDtype) else series
            columns.append(pa.array(series, from_pandas=True))
        except (pa.ArrowException, OverflowError, UnicodeError) as error:
            raise _unreadable(name, error) from None
        if pa.types.is_date(columns[-1].type) and any(isinstance(cell, datetime) for cell in series.dropna()):
            raise _unreadable(name, "it mixes dates and times")  # Arrow would cut the times off.
    return pa.table(columns, [*map(str, frame.columns)])


def _unreadable(column: object, reason: object) -> InputError:
    return InputError(f"{_NAME}: the column {quoted(str(column))} cannot be read ({reason}). Give it one type.")
