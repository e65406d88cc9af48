"""The messages of files in any format, each with its place."""

import errno
import io
import logging
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain, groupby, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stream_engine.errors import InputError
from stream_engine.formats.files.graph_formats import graph_reader
from stream_engine.formats.files.json_text import PREAMBLE, read_json
from stream_engine.formats.files.opening import STDIN, Progress, decode_chunks, is_pipe, name_of, open_bytes
from stream_engine.formats.files.pieces import Entries, Piece
from stream_engine.formats.messages.models import MAX_MESSAGE_BYTES
from stream_engine.formats.tables.options import ReadOptions

if TYPE_CHECKING:  # JSON is read without Arrow, which takes a while to import.
    from stream_engine.formats.files.tabular import Surveyed, Tables
    from stream_engine.formats.tables.table import Table

_BINARY = {
    b"PAR1\x15": "Parquet",
    b"ARROW1\0": "Arrow",
    b"\xff\xff\xff\xff": "Arrow stream",
    b"PK\x03\x04": "workbook",
    b"\xd0\xcf\x11\xe0": "workbook",
}
_REFUSED = {
    r"SQLite format": "a database",
    r"%PDF-": "a PDF",
    r"Obj\x01": "Avro",
    r"%%MatrixMarket": "Matrix Market, which needs a name that ends in .mtx",
    r"<(?:\?xml|!doctype|html|graphml|gexf)\b": "XML or HTML. GraphML needs a name that ends in .graphml",
    r"@prefix |(?:<\S+>|_:\S+)\s+<\S+>\s+\S.*\.[ \t]*$": "RDF, which needs a name that ends in .nt, .nq or .ttl",
    r"\*(?:vertices|network)\b": "a Pajek network",
    r"(?:strict )?(?:di)?graph\b[^,;\n]*\s*[\[{][ \t]*$": "GML or DOT",
    r"(?:[^\0]{0,50}\0){20}": "not text",
}
_JSON_START = re.compile(
    r"""^[ \t]*+
    (?: [\[ \t]*+\{(?![0-9A-Fa-f]{8}-)  # An object, but not a GUID in braces.
      | \[[\[\] \t]*+$ )                # An array that is empty, or goes on below.""",
    re.MULTILINE | re.VERBOSE,
)
_EDGE_LIST = re.compile(r"\S+ \S+ \{(?:'.*)?\}$", re.MULTILINE)
_LINES_TO_TELL = 5

log = logging.getLogger(__name__)


class FileReader:
    """The files of one command."""

    def __init__(self, paths: Sequence[Path], options: ReadOptions, progress: Progress | None = None) -> None:
        for path in paths:
            # A misspelt last name should not come to light after an hour's work on the others.
            if path != STDIN and (path.is_dir() or not path.exists()):
                code = errno.EISDIR if path.is_dir() else errno.ENOENT
                raise InputError(f"{name_of(path)}: {os.strerror(code)}. Check the path.")
        self._paths, self._options, self._progress = paths, options, progress
        self._unused = options.awaited()
        self._names: list[str] = []
        self._unreported = 0
        self.is_in_order = False
        """From the first piece on: whether the input is one table of inserts, and so comes in order of time."""

    @cached_property
    def _tables(self) -> "Tables":
        from stream_engine.formats.files.tabular import Tables

        return Tables(self._options)

    def pieces(self) -> Iterator[Piece]:
        """To find the kin of a table, the next file is looked at. A pipe is not, as it may keep us waiting."""
        if self._options.sources and not any(_stem(path) in self._options.sources for path in self._paths):
            log.warning("no file is named after the `topic` of a source, so --sources has no effect.")
        for _, paths in groupby(self._paths, is_pipe):
            inputs: Iterator[Any] = chain.from_iterable(map(self._inputs, paths))
            for kin, group in groupby(inputs, lambda one: None if isinstance(one, Entries) else one.kin):
                for piece in group if kin is None else self._tables.pieces(group):
                    self._report(1 if kin is None else self._tables.share)
                    yield piece
        self._report(1)

    def _report(self, share: float) -> None:
        if self._progress and (size := int(share * self._unreported)):
            self._unreported -= size
            self._progress(size)

    def _count(self, size: int) -> None:
        self._unreported += size

    def _inputs(self, path: Path) -> Iterator["Entries | Surveyed"]:
        name, source = name_of(path), self._options.sources.get(_stem(path))
        with open_bytes(path, self._count) as stream:
            for found in self._contents(stream, path):
                if isinstance(found, Entries):
                    self._unused.discard("label")
                    yield found.translated(source.translate) if source else found
                    continue
                for reader in self._tables.readers(found, source):
                    self._unused -= reader.layout.flags
                    self._names += [column.name for column in reader.layout.columns]
                    if is_alone := len(self._paths) == 1 and found.name == name and not source:
                        self._check_flags()
                    for table in self._tables.survey(reader, is_pipe(path) and not found.types):
                        self.is_in_order = is_alone and not table.is_log
                        yield table
        if path is self._paths[-1]:
            self._check_flags()

    def _check_flags(self) -> None:
        if self._unused and self._names:
            raise InputError(self._options.no_column(self._unused, self._names))

    def _contents(self, stream: io.BufferedReader, path: Path) -> Iterator["Entries | Table"]:
        name, options, suffixes = name_of(path), self._options, {suffix.lower() for suffix in path.suffixes[-2:]}
        if read := graph_reader(path):
            return _in_pieces(name, read(stream, name, options.label))
        if kind := next((kind for magic, kind in _BINARY.items() if stream.peek(8).startswith(magic)), None):
            from stream_engine.formats.files.binary import read_binary

            return read_binary(stream, name, kind, options)
        chunks = decode_chunks(stream, name, options.encoding)
        head, top = _head(chunks)
        if (
            _JSON_START.match(top)
            or suffixes & {".json", ".jsonl", ".ndjson"}
            or (_JSON_START.search(top) and not suffixes & {".csv", ".tsv"})
        ):
            return read_json(head, chunks, name, options)
        for pattern, what in _REFUSED.items():
            if re.match(pattern, head[:2000], re.IGNORECASE | re.MULTILINE):
                raise InputError(f"{name}: this is {what}. Save it as CSV, Parquet or JSON Lines.")
        chunks = chain([head], chunks)
        if _EDGE_LIST.match(top):
            from stream_engine.formats.files.graphs import read_edge_list

            return _in_pieces(name, read_edge_list("".join(chunks), name, options.label))
        from stream_engine.formats.tables.delimited import text_table

        return iter([text_table(name, chunks, options.delimiter)])


def _stem(path: Path) -> str:
    return re.sub(r"(?:\.\w+)?(?:\.(?:gz|bz2|xz|zst))?$", "", path.name)


def _in_pieces(name: str, numbered: Iterable[tuple[int, object]]) -> Iterator[Entries]:
    rest = iter(numbered)
    while some := list(islice(rest, 10_000)):
        yield Entries.of(name, some)


def _head(chunks: Iterator[str]) -> tuple[str, str]:
    """Enough text to tell the format, and its first lines after any comments. For JSON, one line is enough."""
    head = top = ""
    for chunk in chunks:
        head += chunk
        top = PREAMBLE.sub("", head, count=1)
        lines = top.count("\n")
        if lines >= _LINES_TO_TELL or (lines and _JSON_START.match(top)) or len(head) > 2 * MAX_MESSAGE_BYTES:
            break
    return head, "\n".join(top.split("\n", _LINES_TO_TELL)[:_LINES_TO_TELL])
