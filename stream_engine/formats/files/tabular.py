"""The tables in files, as rows to apply.

Tables of inserts are read whole and given in order of time. Those with deletes or ticks, and pipes, are logs, and are
given as they were written.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa

from stream_engine.arrays import FOREVER, TIMELESS
from stream_engine.formats.files.pieces import Entries, Piece, Rows
from stream_engine.formats.files.sorting import Sorter, Spool
from stream_engine.formats.messages.updates import Updates
from stream_engine.formats.tables.ids import Keys
from stream_engine.formats.tables.occurrences import Occurrences, texts
from stream_engine.formats.tables.options import FLAGS, NULLS, ReadOptions
from stream_engine.formats.tables.reader import TableReader
from stream_engine.formats.tables.table import COMMENT, Part, Table

if TYPE_CHECKING:
    from stream_engine.formats.sources.sources import TopicSource


class Surveyed(NamedTuple):
    reader: TableReader
    parts: Iterable[Part]
    is_log: bool

    @property
    def kin(self) -> object:
        """Neighbours with the same are read as one table: those with events, or those without."""
        return self.reader if self.is_log else "t" in self.reader.fields


class Tables:
    """Reads all the tables of one command."""

    def __init__(self, options: ReadOptions) -> None:
        self._options, self._keys = options, Keys(options)
        self._occurrences = Occurrences(TIMELESS if options.is_whole else FOREVER)
        self.share = 1.0
        """Of the rows that were waiting before the last piece, the share that it had."""

    def readers(self, table: Table, source: "TopicSource | None") -> Iterator[TableReader]:
        if all(row.fault == COMMENT for row in table.head):
            return
        if not source:
            yield TableReader(table, self._options, self._keys)
        else:
            from stream_engine.formats.tables.mapped import cut_for, mapped_tables

            heading, cut = cut_for(table, source, self._options)
            unset: dict[str, Any] = dict.fromkeys([*FLAGS, "columns", "label"])
            plain = replace(self._options, header=True, null=NULLS[:1], **unset)
            with Spool[Part]() as parts:
                for part in table.parts(cut):
                    parts.add(part)
                for mapped in mapped_tables(table, heading, parts, source, self._options):
                    yield TableReader(mapped, plain, self._keys)

    def survey(self, reader: TableReader, is_pipe: bool) -> Iterator[Surveyed]:
        """It gives one, which is good until the next is asked for."""
        if is_pipe:
            yield Surveyed(reader, _settled_as_they_come(reader), True)
            return
        with Spool[Part]() as spool:
            for part in reader.parts():
                spool.add(part)
            reader.settle(spool)
            yield Surveyed(reader, spool, reader.is_log)

    def pieces(self, tables: Iterable[Surveyed]) -> Iterator[Piece]:
        """The rows of tables that are kin. Rejected rows come as soon as they are found."""
        names: list[str] = []
        self._occurrences.forget_events()
        with Sorter() as sorter:
            for reader, parts, is_log in tables:
                names.append(reader.table.name)
                for part in parts:
                    rows, rejected = reader.read(part)
                    rows = rows.append_column("file", pa.array(np.full(len(rows), len(names) - 1, np.int32)))
                    self.share = float(is_log)
                    yield Entries.of(names[-1], rejected)
                    if is_log:
                        yield _rows(rows, names, self._occurrences.updates(rows, False, "op" in reader.fields))
                    else:
                        sorter.add(rows)
                reader.finish()
            for rows in sorter:
                self.share, sorter.rows = len(rows) / sorter.rows, sorter.rows - len(rows)
                yield _rows(rows, names, self._occurrences.updates(rows, True, False))
            self.share = 1.0


def _settled_as_they_come(reader: TableReader) -> Iterator[Part]:
    for part in reader.parts():
        reader.settle([part])
        yield part


def _rows(rows: pa.Table, names: Sequence[str], updates: Updates) -> Rows:
    files = np.array(names, object)[np.asarray(rows["file"])].tolist()
    return Rows(files, np.asarray(rows["line"]).tolist(), updates, texts(rows["graph"]), texts(rows["number"]))
