"""Tables of one schema, written one after another as one file."""

from io import IOBase

import pyarrow as pa
import pyarrow.compute as pc

from stream_engine.formats.output.tables import TEXT, TIMESTAMP

ROW_GROUP_SIZE = 131_072
"""Parquet is slow to read in smaller groups of rows, so batches wait until they make one."""

_FORMULA_STARTS = "=+-@\t\r"


class CsvWriter:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""

    def __init__(self, file: IOBase) -> None:
        self._file, self._has_header = file, False

    def write(self, table: pa.Table) -> None:
        from pyarrow import csv

        names = _defused(pa.array(table.column_names, TEXT)).to_pylist()
        columns = [_for_spreadsheets(column) for column in table.columns]
        if {"value", "value_type"} <= set(names) and table["value_type"].null_count < len(table):
            place, is_number = names.index("value"), pc.equal(table["value_type"], "number").fill_null(False)
            columns[place] = pc.if_else(is_number, table["value"], columns[place])
        options = csv.WriteOptions(include_header=not self._has_header, batch_size=8192)
        csv.write_csv(pa.Table.from_arrays(columns, names), self._file, options)
        self._has_header = True

    def close(self) -> None:
        pass


def _for_spreadsheets(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Times lose their zone, which spreadsheets have no notion of. Arrow writes them twenty times faster without."""
    if column.type == TIMESTAMP:
        return column.cast(pa.timestamp(TIMESTAMP.unit))
    return _defused(column) if column.type == TEXT else column


def _defused(texts: pa.Array) -> pa.Array:
    if texts.null_count == len(texts):
        return texts
    is_formula = pc.is_in(pc.utf8_slice_codeunits(texts, 0, 1), pa.array(list(_FORMULA_STARTS), TEXT))
    if not pc.any(is_formula).as_py():
        return texts
    return pc.if_else(is_formula, pc.utf8_replace_slice(texts, 0, 0, "'"), texts)


class ParquetWriter:
    def __init__(self, file: IOBase) -> None:
        self._file = file
        self._writer: pa.parquet.ParquetWriter | None = None
        self._waiting: list[pa.Table] = []
        self._rows = 0

    def write(self, table: pa.Table) -> None:
        from pyarrow import parquet

        self._writer = self._writer or parquet.ParquetWriter(self._file, table.schema)
        if len(table):
            self._waiting.append(table)
            self._rows += len(table)
        if self._rows >= ROW_GROUP_SIZE:
            self._flush()
        elif len(self._waiting) > 256:  # Each small table takes kilobytes.
            self._waiting = [pa.concat_tables(self._waiting).combine_chunks()]

    def close(self) -> None:
        if self._writer:
            with self._writer:
                self._flush()

    def _flush(self) -> None:
        if self._writer and self._waiting:
            tables, self._waiting, self._rows = self._waiting, [], 0
            self._writer.write_table(pa.concat_tables(tables))
