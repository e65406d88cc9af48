"""A column's attribute values. What the rules take it for comes first, then its type, then what its cells look like."""

from collections.abc import Mapping
from dataclasses import replace

import msgspec
import pyarrow as pa
import pyarrow.compute as pc

from stream_engine.formats.messages.faults import quoted
from stream_engine.formats.messages.models import MAX_TEXT_CHARS
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.formats.tables.dates import Times
from stream_engine.formats.tables.delimited import lines_of
from stream_engine.formats.tables.lists import read_arrays
from stream_engine.formats.tables.numbers import Numbers, matches, only
from stream_engine.formats.tables.options import ReadOptions
from stream_engine.formats.tables.table import ARRAY, ARRAYS, Cells
from stream_engine.formats.tables.typed import as_text
from stream_engine.formats.tables.verdicts import Verdicts

_BOOLEAN = r"(?i)^(?:true|false)$"
_TRUE, _FALSE = r"(?i)^(?:t|true|y|yes|1|wahr|vrai|verdadero)$", r"(?i)^(?:f|false|n|no|0|falsch|faux|falso)$"
"""For a column that the rules compare with a boolean."""
_ARRAY = r'^\[\s*(?:]$|["\d-].*]$)'
_DEMANDS = ("number", "time", "boolean")
_WITH_UNIT = r"^-?\d[\d.,]*(?: ?%| [^\d\s]{1,4})$"
_MISSING = r"(?i)^(?:n/?a|nan|null|none|nil|\\n|-+|\?|[-+]?inf(?:inity)?|#[a-z/0]+[!?]?)$"


class Values:
    """It is shown all the cells, and then gives each as JSON."""

    def __init__(self, name: str, holds: str | None, options: ReadOptions, delimiter: str) -> None:
        self.name, self.holds, self.wanted = name, holds, (options.kinds or {}).get(name)
        if holds in ARRAYS and self.wanted in ("text", "ordered", *_DEMANDS):
            self.holds = holds = "text"
        self.numbers = Numbers(name, options, delimiter)
        self.numbers.mark = "point" if holds == "number" else options.decimal
        # In the rules a time is seconds, whatever unit the events have.
        in_seconds = replace(options, times=TimeFormat(options.times.unit and "s"))
        may_be_dates = self.wanted == "time" or (self.wanted in ("number", "ordered") and holds != "number")
        self.times = Times(name, in_seconds, delimiter) if may_be_dates else None
        is_open = may_be_dates and (self.wanted == "number" or holds == "text")
        self.kind = self.wanted if self.wanted in ("text", "time", "boolean") else None if is_open else holds
        if holds in ARRAYS:
            self.kind = ARRAY
        self.filled = self.booleans = self.arrays = 0
        self._is_named = name in (options.kinds or ())

    def see(self, cells: Cells) -> None:
        if self.kind == "time" and self.times:
            self.times.see(as_text(cells))
        if self.kind not in (None, "number") or self.holds == "number":
            return
        cells, counted = as_text(cells).drop_null(), self.numbers.count
        self.numbers.see(cells)
        self.filled += len(cells)
        if self.numbers.count - counted < len(cells):
            self.filled -= matches(cells, _MISSING).true_count
            self.booleans += matches(cells, _BOOLEAN).true_count
            self.arrays += matches(cells, _ARRAY).true_count if self._is_named and not self.wanted else 0
            if self.times:
                self.times.see(cells)

    def settle(self, usual_mark: str | None) -> None:
        self.kind = self.evident_kind()
        if self.kind == "number":
            self.numbers.settle(usual_mark)
        elif self.kind == "time" and self.times:
            self.times.settle(usual_mark)

    def evident_kind(self) -> str | None:
        """Once settled it stays, since rows of a pipe have been read under it."""
        if self.kind or not self.filled:
            return self.kind
        if self.times and 2 * self.times.dates > self.filled and self.times.dates > self.numbers.count:
            return "time"
        if self.wanted == "number" or (self.wanted == "ordered" and self.numbers.count == self.filled):
            return "number"
        if self.booleans == self.filled:
            return "boolean"
        if 2 * self.arrays > self.filled:
            return ARRAY
        would_lose = self.holds == "text" or self.numbers.codes or len(self.numbers.currencies) > 1
        return "number" if 2 * self.numbers.count >= self.filled and not would_lose else "text"

    def is_joined_on(self) -> bool:
        """Whether it has numbers or codes, and the rules compare it with nothing but other attributes."""
        return self._is_named and not self.wanted and (self.kind == "number" or bool(self.numbers.codes))

    def read(self, cells: Cells, verdicts: Verdicts) -> Cells:
        cells, column = as_text(cells), f"{{}} in the column {quoted(self.name)}"
        if self.kind == ARRAY:
            return self._read_arrays(cells, column, verdicts)
        self._limit(cells, verdicts)
        if self.kind == "text" or not (self.kind or self.wanted == "number"):
            if not self.wanted and not self.holds and matches(cells[:20], _WITH_UNIT).true_count == len(cells[:20]):
                verdicts.remark(cells.is_valid(), f"{column} has a unit, so the column is text.", cells)
            return _texts(cells)
        if self.kind == "boolean":
            values = pc.if_else(matches(cells, _TRUE), "true", only("false", matches(cells, _FALSE)))
        elif self.kind == "time" and self.times:
            values = as_text(pc.divide(self.times.read(cells).cast(pa.float64()), 1000))
        else:
            values = self.numbers.read(cells)
        if values.null_count == cells.null_count:
            return values
        odd = only(cells, values.is_null())
        is_missing = matches(odd, _MISSING)
        verdicts.remark(is_missing, f"{column} is taken as no value.", cells)
        if self.wanted in _DEMANDS or self.kind == "time":
            reason = f"{column} is not a {self.kind or self.wanted}, as the rules need."
            verdicts.refuse(pc.invert(is_missing), reason, cells)
            return values
        verdicts.remark(pc.invert(is_missing), f"{column} is not a {self.kind} like the rest, and stays text.", cells)
        return pc.coalesce(values, _texts(only(odd, pc.invert(is_missing))))

    def _read_arrays(self, cells: Cells, column: str, verdicts: Verdicts) -> Cells:
        arrays, reasons = read_arrays(cells, self.name, self.holds)
        if self._is_named:
            verdicts.refuse(reasons.is_valid(), lambda row: reasons[row].as_py())
            return arrays
        verdicts.remark(reasons.is_valid(), f"{column} cannot be an array, and stays text.", cells)
        self._limit(odd := only(cells, reasons.is_valid()), verdicts)
        return pc.coalesce(arrays, _texts(odd))

    def _limit(self, cells: Cells, verdicts: Verdicts) -> None:
        verdicts.limit(f"the attribute {quoted(self.name)}", cells, MAX_TEXT_CHARS)


def json_object(values: Mapping[str, Cells]) -> Cells:
    """For each row, the values that it has. They are sorted, so that its hash ignores the order of columns."""
    pieces = []
    for name, cells in sorted(values.items()):
        key = f",{msgspec.json.encode(name).decode()}:"
        pieces += [pc.if_else(cells.is_valid(), key, "") if cells.null_count else key, cells]
    joined = pc.binary_join_element_wise(*pieces, "}", "", null_handling="replace")
    return pc.binary_replace_slice(pc.ascii_ltrim(joined, ","), 0, 0, "{")


def _texts(cells: Cells) -> Cells:
    coded = cells.dictionary_encode()
    lines = lines_of(msgspec.json.Encoder().encode_lines(coded.dictionary.to_pylist()))
    return pc.ascii_rtrim(lines, "\n").take(coded.indices)
