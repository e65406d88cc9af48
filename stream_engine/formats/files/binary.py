"""The tables in Parquet files, Arrow files and workbooks."""

import logging
import re
import shutil
from collections.abc import Iterator
from datetime import timedelta
from tempfile import SpooledTemporaryFile
from typing import Any

import pyarrow as pa

from stream_engine.errors import InputError, did_you_mean, missing_extra
from stream_engine.formats.files.sorting import SPOOL_BYTES
from stream_engine.formats.messages.faults import quoted
from stream_engine.formats.tables.delimited import sheet_table
from stream_engine.formats.tables.heading import known_header
from stream_engine.formats.tables.options import ReadOptions
from stream_engine.formats.tables.table import Table
from stream_engine.formats.tables.typed import PART_ROWS, arrow_table

log = logging.getLogger(__name__)


def read_binary(stream: Any, name: str, kind: str, options: ReadOptions) -> Iterator[Table]:
    """These formats are read from their end, which a pipe or a compressed file does not allow. So they are copied."""
    with SpooledTemporaryFile(SPOOL_BYTES) as file:
        shutil.copyfileobj(stream, file)
        file.seek(0)
        if kind == "workbook":
            yield from _sheets(file, name, options)
        else:
            batches = _batches(file, name, kind)
            yield arrow_table(name, next(batches), batches)


def _batches(file: Any, name: str, kind: str) -> Iterator[Any]:
    """The schema, and then the batches."""
    try:
        if kind == "Parquet":
            from pyarrow.parquet import ParquetFile

            parquet = ParquetFile(file, buffer_size=2**16, pre_buffer=False)
            schema, batches = parquet.schema_arrow, parquet.iter_batches(PART_ROWS, use_threads=False)
        elif kind == "Arrow":
            arrow = pa.ipc.open_file(file)
            schema, batches = arrow.schema, map(arrow.get_batch, range(arrow.num_record_batches))
        else:
            batches = pa.ipc.open_stream(file)
            schema = batches.schema
        yield schema
        for batch in batches:
            batch.validate(full=True)
            yield batch
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{name}: this {kind} file is damaged or cut short: {str(error)[:200]}") from None


def _sheets(file: Any, name: str, options: ReadOptions) -> Iterator[Table]:
    """Of several sheets, those that have a usual header."""
    try:
        import python_calamine as calamine
    except ModuleNotFoundError as error:
        raise missing_extra(f"{name}: a workbook", "xlsx", error) from None
    try:
        book = calamine.load_workbook(file)
        titles = [sheet.name for sheet in book.sheets_metadata if sheet.visible == calamine.SheetVisibleEnum.Visible]
        if options.sheet and options.sheet not in book.sheet_names:
            raise InputError(
                f"{name}: no sheet is called {quoted(options.sheet)}.{did_you_mean(options.sheet, titles)}"
            )
        sheets = {
            title: book.get_sheet_by_name(title, load_merged_cells=False)
            for title in ([options.sheet] if options.sheet else titles)
        }
    except calamine.CalamineError as error:
        raise InputError(f"{name}: not a workbook ({error}). If it is a zip archive, unpack it.") from None
    sheets = {title: sheet for title, sheet in sheets.items() if sheet.start}
    tables = {
        title: sheet_table(
            f"{name}[{title}]" if len(sheets) > 1 else name, ([*map(_text, row)] for row in sheet.iter_rows())
        )
        for title, sheet in sheets.items()
    }
    known = [title for title, table in tables.items() if known_header(table.head, options) is not None]
    if len(tables) > 1 and not known:
        raise InputError(f"{name}: it has the sheets {', '.join(map(quoted, tables))}. Choose one with --sheet.")
    for title, table in tables.items():
        if title in known or len(tables) == 1:
            yield table
        else:
            log.warning(f"{name}: left out the sheet {quoted(title)}, which has no usual header. --sheet reads it.")


def _text(cell: object) -> str:
    if isinstance(cell, timedelta):
        cell = cell.total_seconds()
    if isinstance(cell, float):  # A spreadsheet shows 15 digits.
        text = str(int(cell)) if cell.is_integer() and abs(cell) < 1e15 else f"{cell:.15g}"
        return text + "0" if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text) else text  # Not to be taken for thousands.
    return str(cell).lower() if isinstance(cell, bool) else str(cell)
