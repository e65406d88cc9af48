"""The rows of a CSV, TSV or space-separated file as messages."""

import logging
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

from stream_engine.errors import InputError
from stream_engine.formats.files.cells import AmbiguousCell, ValueColumn, evident_mark, kind_of
from stream_engine.formats.files.dates import TimeColumn
from stream_engine.formats.files.json_text import Entry
from stream_engine.formats.files.layout import ColumnLayout, find_layout, is_header
from stream_engine.formats.files.options import FileOptions
from stream_engine.formats.files.rows import BrokenQuotes, Row, read_rows
from stream_engine.formats.files.text import tidy_lines
from stream_engine.formats.messages.decoding import Unreadable

SAMPLE_ROWS = 5000
"""How many rows are looked at before the first is read, to learn what each column holds."""

_SPREADSHEET_DAYS = range(30_000, 60_000)

log = logging.getLogger(__name__)


def read_table(chunks: Iterator[str], name: str, options: FileOptions) -> Iterator[list[Entry]]:
    delimiter, rows = read_rows(tidy_lines(chunks, name), is_header)
    sample = list(islice(rows, SAMPLE_ROWS))
    if not sample:
        return
    try:
        layout, data = find_layout(sample, options, lambda remark: log.warning(f"{name}: {remark}"))
        table = _TableReader(name, delimiter, layout, data, options)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    # Files that were joined end to end repeat their header.
    rows = (row for row in chain(data, rows) if row[1] != layout.header)
    while part := list(islice(rows, SAMPLE_ROWS)):
        yield [(name, line, table.message(line, cells)) for line, cells in part]


class _TableReader:
    def __init__(
        self, name: str, delimiter: str, layout: ColumnLayout, sample: list[Row], options: FileOptions
    ) -> None:
        self.name, self.delimiter, self.layout = name, delimiter, layout
        self.line = sample[0][0] if sample else 1
        self.label = None if "node" in layout.fields else options.label
        self.texts = [(field, place) for field, place in layout.fields.items() if field != "t"]
        self.required = ("node",) if "node" in layout.fields else ("src", "dst", "label")
        self.needed = 1 + max(layout.day or 0, *layout.fields.values())
        self.seen_timeless = False

        whole = [cells for _, cells in sample if len(cells) >= self.needed]
        self.times = None
        if "t" in layout.fields:
            times = {self._time_cell(cells) for cells in whole} - {""}
            self.times = TimeColumn(times, options)
            self._check_for_spreadsheet_days(times, options)
        columns = {
            attr: [cells[place] for cells in whole if place < len(cells) and cells[place]]
            for attr, place in layout.attrs.items()
        }
        marks = {attr: evident_mark(set(cells)) for attr, cells in columns.items() if kind_of(cells) == "number"}
        found = set(marks.values()) - {None}
        usual_mark = found.pop() if len(found) == 1 else None
        self.values = [
            (place, ValueColumn(attr, columns[attr], mark, delimiter, self._warn))
            for attr, place in layout.attrs.items()
            for mark in [options.decimal or marks.get(attr) or usual_mark]
        ]

    def message(self, line: int, cells: list[str]) -> object:
        self.line = line
        try:
            return self._update(self._fitted(cells))
        except AmbiguousCell as error:
            raise InputError(f"{self.name}:{line}: {error}") from None
        except InputError as error:
            return Unreadable(str(error), self.delimiter.join(cells))

    def _fitted(self, cells: list[str]) -> list[str]:
        """Spreadsheets drop empty cells from the end of a row, or add them."""
        width = self.layout.width
        if isinstance(cells, BrokenQuotes):
            raise InputError('a quoted cell is not closed, or goes on after its quote. Write a quote inside one as "".')
        if len(cells) == width:
            return cells
        if len(cells) < self.needed or any(cells[width:]):
            hint = "Is it cut short?" if len(cells) < width else "Put cells that hold the separator in quotes."
            raise InputError(f"the row has {len(cells)} cell{'s' * (len(cells) != 1)}, and the table {width}. {hint}")
        return cells + [""] * (width - len(cells))

    def _update(self, cells: list[str]) -> dict[str, Any]:
        update: dict[str, Any] = {field: cells[place] for field, place in self.texts if cells[place]}
        if "op" in update:
            update["op"] = update["op"].lower()
        if self.label and update.get("op") != "tick":
            update.setdefault("label", self.label)
        for field in self.required:
            if field not in update and update.get("op") != "tick":
                raise InputError(
                    f"the cell for `{field}` is empty. Fill it, or remove the row if it holds totals or units."
                )
        for end, kind in self.layout.kinds.items():
            if end in update:
                update[end] = f"{kind}:{update[end]}"
                update.setdefault("label" if end == "node" else f"{end}_label", kind)
        if self.times:
            if cell := self._time_cell(cells):
                update["t"] = self.times.read(cell)
            elif not self.seen_timeless and update.get("op", "insert") == "insert":
                self.seen_timeless = True
                self._warn("the time is empty, so this edge is timeless, as are any others like it.")
        if self.values:
            values = ((column.name, column.read(cells[place])) for place, column in self.values if cells[place])
            if attrs := {attr: value for attr, value in values if value is not None}:
                update["attrs"] = attrs
        return update

    def _time_cell(self, cells: list[str]) -> str:
        time = cells[self.layout.fields["t"]]
        return time if self.layout.day is None else f"{cells[self.layout.day]} {time}".strip()

    def _check_for_spreadsheet_days(self, times: set[str], options: FileOptions) -> None:
        wholes = [time.replace(",", ".").partition(".")[0] for time in times]
        if wholes and not options.times.unit and all(_is_spreadsheet_day(whole) for whole in wholes):
            self._warn("times are read as seconds from 1970. If they are a spreadsheet's days, format them as dates.")

    def _warn(self, remark: str) -> None:
        log.warning(f"{self.name}:{self.line}: {remark}")


def _is_spreadsheet_day(digits: str) -> bool:
    return len(digits) == 5 and digits.isdecimal() and int(digits) in _SPREADSHEET_DAYS
