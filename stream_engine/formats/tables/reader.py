"""The rows of a table as updates, in columns of one schema.

A reader first surveys parts, then settles how to read each column, and only then reads. So what the last row of a
file shows, such as that the day comes first, holds for its first row too.
"""

import logging
import re
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stream_engine.arrays import FOREVER, TIMELESS
from stream_engine.errors import InputError, did_you_mean
from stream_engine.formats.messages.decoding import Decoder, Unreadable
from stream_engine.formats.messages.faults import OPS, quoted, undeclared
from stream_engine.formats.messages.models import MAX_ATTRS, MAX_GRAPH_CHARS, MAX_NAME_CHARS
from stream_engine.formats.messages.updates import DELETE_EDGE, DELETE_NODE, INSERT_EDGE, INSERT_NODE, TICK
from stream_engine.formats.tables.dates import Times, at_clock
from stream_engine.formats.tables.heading import find_heading
from stream_engine.formats.tables.ids import IF_EMPTY, Ids, Keys
from stream_engine.formats.tables.layout import find_layout
from stream_engine.formats.tables.lists import read_further_labels
from stream_engine.formats.tables.names import ENDS
from stream_engine.formats.tables.numbers import AmbiguousCell, matches, only, replaced
from stream_engine.formats.tables.occurrences import ROWS
from stream_engine.formats.tables.options import ReadOptions
from stream_engine.formats.tables.table import Cells, Cut, Part, Table
from stream_engine.formats.tables.typed import as_text
from stream_engine.formats.tables.values import Values, json_object
from stream_engine.formats.tables.verdicts import Verdicts
from stream_engine.machine import now_ms

log = logging.getLogger(__name__)


class TableReader:
    def __init__(self, table: Table, options: ReadOptions, keys: Keys) -> None:
        self.table, self.options, self._keys = table, options, keys
        try:
            heading = find_heading(table, options, self._warn)
            self.layout = layout = find_layout(heading, options, self._warn)
            if len(attrs := self._wanted(layout.attrs)) > MAX_ATTRS:
                raise InputError(f"it has {len(attrs):,} attributes, and the limit is {MAX_ATTRS:,}.")
        except InputError as error:
            raise InputError(f"{table.name}: {error}") from None
        if attrs and options.kinds is None and not options.is_whole:
            self._warn("no rules in force can be read, so its attributes are taken as they look. Give --rules.")
        self.fields, self._header, columns = layout.fields, heading.header, layout.columns
        holds = [column.holds or (table.types[at] if table.types else None) for at, column in enumerate(columns)]
        self._values = {at: Values(name, holds[at], options, table.delimiter) for name, at in attrs.items()}
        self._times = Times(columns[self.fields["t"]].name, options, table.delimiter) if "t" in self.fields else None
        self._ids = Ids(columns, self.fields)
        places = sorted({*self.fields.values(), *self._values})
        self._cut = Cut(heading.first_line, places, 1 + max(self.fields.values()), len(columns))
        self._nulls = options.nulls(is_typed=bool(table.types))
        self._timed_labels: set[str] = set()
        self._remarks: set[str] = set()
        self._without_end = 0
        self.is_log = False
        """Whether it does more than insert, so that the order of its rows matters."""

    def _wanted(self, attrs: dict[str, int]) -> dict[str, int]:
        """A column that the rules may have misspelt stays, for the warning. `late` records show those of a log."""
        if not self.options.only_kinds or "op" in self.layout.fields:
            return attrs
        kinds = self.options.kinds or {}
        missing = [name for name in kinds if name not in attrs][:100]
        return {name: at for name, at in attrs.items() if name in kinds or did_you_mean(name[:60], missing)}

    def parts(self) -> Iterator[Part]:
        """The table's parts, each surveyed. An empty cell is null; but an empty end stays, to be rejected."""
        ends = [self.fields[end] for end in ENDS if end in self.fields and not self.table.types]
        for part in self.table.parts(self._cut):
            part = self._without_padding(part)
            for place, cells in part.columns.items():
                spellings = [*self._nulls, *[""] * (place not in ends and not self.table.types)]
                if cells.type == pa.string() and spellings:
                    is_null = pc.is_in(cells, pa.array(spellings))
                    part.columns[place] = only(cells, pc.invert(is_null)) if is_null.true_count else cells
            self._survey(part)
            yield part

    def _without_padding(self, part: Part) -> Part:
        """Empty rows go, and so do the headers of files that were joined end to end."""
        place, header = self._cut.places[0], self._header or []
        if self.table.types:
            return part
        is_doubtful = pc.is_in(part.columns[place], pa.array(["", *header[place : place + 1]]))
        if not is_doubtful.true_count:
            return part
        kept, padding = ~np.asarray(is_doubtful), {"", _letters("".join(header))}
        kept[~kept] = [_letters(text) not in padding for text in part.text.filter(is_doubtful).to_pylist()]
        columns = {at: cells.filter(kept) for at, cells in part.columns.items()}
        return Part(part.lines[kept], columns, part.text.filter(kept), part.unreadable)

    def _survey(self, part: Part) -> None:
        self._ids.see(part)
        self._keys.see(self.table.name, {self.layout.columns[at].name: part.columns[at] for at in self.layout.keys})
        for place, values in self._values.items():
            values.see(part.columns[place])
        if self._times:
            self._times.see(times := part.columns[self.fields["t"]])
            self._timed_labels.update(self._labels(part).filter(times.is_valid()).unique().drop_null().to_pylist())
        if "op" in self.fields:
            self.is_log |= bool(matches(as_text(part.columns[self.fields["op"]]), "(?i)^(?:delete|tick)$").true_count)

    def settle(self, parts: Iterable[Part]) -> None:
        """Decide how to read the columns. The `parts` serve to find the line of a cell that has two readings."""
        numeric = [values.numbers for values in self._values.values() if values.evident_kind() == "number"]
        marks = {numbers.evident_mark() for numbers in numeric} - {None}
        columns: dict[int, Times | Values] = {
            **self._values,
            **({self.fields["t"]: self._times} if self._times else {}),
        }
        for place, column in columns.items():
            try:
                column.settle(next(iter(marks)) if len(marks) == 1 else None)
            except AmbiguousCell as error:
                found = (part.lines[np.asarray(error.is_in(as_text(part.columns[place])))] for part in parts)
                line = next((f":{lines[0]}" for lines in found if len(lines)), "")
                raise InputError(f"{self.table.name}{line}: {error}") from None
        for values in self._values.values():
            if values.is_joined_on():
                self._keys.agree(self.table.name, values.name, values.kind == "number")

    def read(self, part: Part) -> tuple[pa.Table, list[tuple[int, Unreadable]]]:
        """The good rows, as `ROWS`, and the others by line."""
        verdicts = Verdicts(part, self.table.name, self._remarks)
        op, labels = self._ops(part, verdicts), self._labels(part)
        is_tick = pc.equal(op, TICK)
        columns = self._ids.read(part, is_tick, verdicts) | {"op": op, "line": pa.array(part.lines)}
        if "node" in self.fields:
            columns["src_label"] = pc.coalesce(labels, columns.get("src_label", labels))
        else:
            columns["label"] = labels
            verdicts.refuse(pc.and_not(labels.is_null(), is_tick), f"the cell for `label` is empty. {IF_EMPTY}")
            verdicts.refuse(pc.starts_with(labels, "\0"), "`label` starts with the character U+0000. Remove it.")
            self._refuse_undeclared(only(labels, pc.invert(is_tick)), verdicts)
        if self.options.in_python and "graph" in columns:
            reason = f"this engine holds the graph {quoted(self.options.graph)}. Make an Engine for each graph."
            verdicts.refuse(pc.not_equal(columns["graph"], self.options.graph), reason)
        for name, cells in columns.items():
            if cells.type == pa.string():
                verdicts.limit(f"`{name}`", cells, MAX_GRAPH_CHARS if name == "graph" else MAX_NAME_CHARS)
        if "labels" in self.fields or self.layout.has_several_labels:
            cells = as_text(part.columns[self.fields.get("labels", self.fields.get("label", 0))])
            columns["labels"] = read_further_labels(cells, self.layout.has_several_labels, verdicts)
        columns |= self._read_times(part, columns, verdicts)
        if self._values:
            attrs = {values.name: values.read(part.columns[at], verdicts) for at, values in self._values.items()}
            columns["attrs"] = json_object(attrs)
        if len(self._cut.places) < self._cut.width and "node" not in self.fields and part.text is not None:
            columns["rest"] = part.text
        filled = [columns.get(field.name, pa.nulls(len(part.lines), field.type)) for field in ROWS]
        self._without_end += verdicts.skipped()
        return verdicts.kept(pa.table(filled, schema=ROWS)), verdicts.rejected(is_text=not self.table.types)

    def finish(self) -> None:
        if count := self._without_end:
            what = "node" if "node" in self.fields else "edge"
            rows = "1 row has" if count == 1 else f"{count:,} rows have"
            self._warn(f"{rows} no value for {'the id' if what == 'node' else 'an end'}, and so no {what}.")

    def _ops(self, part: Part, verdicts: Verdicts) -> Cells:
        codes = (INSERT_NODE, DELETE_NODE, TICK) if "node" in self.fields else (INSERT_EDGE, DELETE_EDGE, TICK)
        if "op" not in self.fields:
            return pa.array(np.full(len(part.lines), codes[0], np.int8))
        cells = as_text(part.columns[self.fields["op"]])
        known = pc.index_in(pc.ascii_lower(cells).fill_null(OPS[0]), pa.array(OPS))
        verdicts.refuse(known.is_null(), "{} is no `op`. Write insert, delete or tick.", cells)
        return pa.array(codes, pa.int8()).take(known.fill_null(0))

    def _labels(self, part: Part) -> Cells:
        if "label" not in self.fields:
            label = None if "node" in self.fields else self.options.label
            return pa.repeat(pa.scalar(label, pa.string()), len(part.lines))
        cells = as_text(part.columns[self.fields["label"]])
        cells = replaced(cells, r"\s*;.*", "") if (has_several := self.layout.has_several_labels) else cells
        return only(cells, pc.not_equal(cells, "")) if self.table.types or has_several else cells

    def _refuse_undeclared(self, labels: Cells, verdicts: Verdicts) -> None:
        if (inputs := self.options.inputs) is not None:
            faults = {label: undeclared(label, inputs) for label in labels.unique().drop_null().to_pylist()}
            refused = pa.array([label for label, fault in faults.items() if fault], pa.string())
            verdicts.refuse(pc.is_in(labels, refused), lambda row: str(faults[labels[row].as_py()]))

    def _read_times(self, part: Part, columns: dict[str, Cells], verdicts: Verdicts) -> dict[str, Cells]:
        cells = part.columns[self.fields["t"]] if self._times else pa.nulls(len(part.lines))
        is_missing = partial(pc.and_, cells.is_null())
        verdicts.refuse(is_missing(pc.equal(columns["op"], TICK)), "a tick needs `t`, the new watermark.")
        if not self._times:
            return {"t_ms": pa.array(np.full(len(part.lines), TIMELESS))}
        t_ms = self._times.read(cells)
        verdicts.refuse(pc.and_(t_ms.is_null(), cells.is_valid()), self._times.fault(), cells)
        if "clock" in self.fields:
            t_ms = at_clock(t_ms, clocks := as_text(part.columns[self.fields["clock"]]))
            verdicts.refuse(pc.and_(t_ms.is_null(), cells.is_valid()), "{} is no time of day for its date.", clocks)
        if cells.null_count:
            is_timed = pc.is_in(columns["label"], pa.array(self._timed_labels, pa.string()))
            reason = "the time is empty, and other rows with its label have one."
            verdicts.refuse(is_missing(pc.and_(is_timed, pc.equal(columns["op"], INSERT_EDGE))), reason)
        decoder = Decoder(self.options.times, self.options.max_future_ms)
        if (latest_ms := decoder.latest_ms(now_ms())) < FOREVER:
            is_ahead = pc.and_(pc.greater(t_ms, latest_ms), pc.not_equal(columns["op"], DELETE_EDGE))
            verdicts.refuse(is_ahead, lambda row: decoder.too_far_ahead(t_ms[row].as_py()))
        bare = {} if self.options.is_whole or self.options.in_python else {"number": self._times.bare(cells)}
        return {"t_ms": t_ms.fill_null(TIMELESS), **bare}

    def _warn(self, remark: str) -> None:
        log.warning(f"{self.table.name}: {remark}")


def _letters(text: str) -> str:
    return re.sub(r'[\s,;|"]', "", text)
