"""`--output`: the form that a command's results take, and where they go."""

import io
import mmap
import os
import sys
from codecs import BOM_UTF8
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from pydantic import Field, field_validator

from stream_engine.cli.console import write
from stream_engine.errors import InputError, did_you_mean
from stream_engine.settings import Settings

if TYPE_CHECKING:
    import pyarrow as pa

    from stream_engine.cli.readable import Readable
    from stream_engine.formats.messages.results import Results
    from stream_engine.formats.messages.times import TimeFormat
    from stream_engine.formats.output.writers import CsvWriter, ParquetWriter

FORMS = ("jsonl", "csv", "parquet", "table")
_SUFFIXES = {".jsonl": "jsonl", ".ndjson": "jsonl", ".csv": "csv", ".parquet": "parquet"}
_SHOWN_TOGETHER = 64
"""So many pieces of a batch share the widths of their columns."""
_OF_EXPLAIN = {"json": "jsonl", "text": None}
"""`explain` has a setting of the same name, whose values reach all commands through a variable or a shared file."""


class OutputSettings(Settings):
    output: str | None = Field(
        default=None,
        description="jsonl, csv, parquet or table; or a file that ends in .jsonl, .csv or .parquet. By default, a "
        "table on a terminal, and else jsonl.",
    )

    @field_validator("output")
    @classmethod
    def _is_known(cls, output: str | None) -> str | None:
        if output is None or output.lower() in (*FORMS, *_OF_EXPLAIN):
            return output and _OF_EXPLAIN.get(output.lower(), output.lower())
        if Path(output).suffix.lower() in _SUFFIXES:
            return output
        advice = "it should be jsonl, csv, parquet or table, or a file that ends in .jsonl, .csv or .parquet"
        raise ValueError(f"{advice}.{'' if '.' in output else did_you_mean(output, FORMS)}")


class Output:
    """Make it before the work, so that it refuses early. A file is not touched until there is something to write."""

    def __init__(self, settings: OutputSettings) -> None:
        is_terminal, path = sys.stdout.isatty(), None
        if settings.output is None or settings.output in FORMS:
            self.form = settings.output or ("table" if is_terminal else "jsonl")
            if self.form == "parquet" and is_terminal:
                raise InputError("--output: a terminal cannot show Parquet. Name a file, as in --output out.parquet.")
        else:
            path = Path(settings.output).expanduser()
            self.form = _SUFFIXES[path.suffix.lower()]
            _check_file(path, settings)
        self.is_tabular = self.form in ("csv", "parquet")
        self._file = _Destination(path, is_csv=self.form == "csv")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        """After a failure, what has been written is still left as a file that can be read."""
        with suppress(*[OSError] if failure else []), self._file:
            if self.is_tabular:
                self._writer.close()
            if not failure:
                self._file.write(b"")

    def records(self, results: "Results", times: "TimeFormat", rejected: Sequence[Mapping[str, Any]] = ()) -> None:
        if self.is_tabular:
            from stream_engine.formats.output.tables import to_table

            self.table(to_table(results, times, rejected))
            return
        from stream_engine.formats.messages.encoding import to_lines

        pieces = chain([_json_lines(rejected)] if rejected else [], to_lines(results, times))
        while lines := b"".join(islice(pieces, _SHOWN_TOGETHER if self.form == "table" else 1)):
            self.lines(lines)

    def rows(
        self, rows: Sequence[Mapping[str, Any]], names: Sequence[str], times: Collection[tuple[str, ...]] = ()
    ) -> None:
        """A whole answer. `times` are the paths of the fields that hold times."""
        if self.is_tabular:
            from stream_engine.formats.output.answers import answer_table

            self.table(answer_table(rows, names, times))
        else:
            self._file.write(self._readable.rows(rows, names).encode() if self.form == "table" else _json_lines(rows))

    def lines(self, lines: bytes) -> None:
        """Records as JSON Lines, unless it `is_tabular`."""
        self._file.write(self._readable.records(lines).encode() if self.form == "table" else lines)

    def table(self, table: "pa.Table") -> None:
        """Rows of the same schema as the last, if it `is_tabular`."""
        self._writer.write(table)

    @cached_property
    def _writer(self) -> "CsvWriter | ParquetWriter":
        from stream_engine.formats.output.writers import CsvWriter, ParquetWriter

        return CsvWriter(self._file) if self.form == "csv" else ParquetWriter(self._file)

    @cached_property
    def _readable(self) -> "Readable":
        from stream_engine.cli.readable import Readable

        return Readable()


class _Destination(io.RawIOBase):
    """Standard output, or a file that is opened by the first write."""

    def __init__(self, path: Path | None, is_csv: bool) -> None:
        self._path, self._is_csv = path, is_csv
        self._file: io.BufferedWriter | None = None
        self._needs_mark = False

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        if self._path is None:
            write(bytes(data))
            return len(data)
        self._file = self._file or self._path.open("wb")
        self._file.write(data)
        self._file.flush()
        self._needs_mark = self._needs_mark or (self._is_csv and not bytes(data).isascii())
        return len(data)

    def close(self) -> None:
        """Excel reads UTF-8 only after a byte order mark. Some scripts trip over one, so ASCII goes without."""
        super().close()
        file, self._file = self._file, None
        if file and self._path:
            file.close()
            if self._needs_mark and self._path.is_file():
                _prepend(self._path, BOM_UTF8)


def _prepend(path: Path, start: bytes) -> None:
    with path.open("a+b") as file:
        file.write(start)
        file.flush()
        with mmap.mmap(file.fileno(), 0) as data:
            data.move(len(start), 0, len(data) - len(start))
            data[: len(start)] = start


def _json_lines(values: Sequence[object]) -> bytes:
    from msgspec import json

    return json.Encoder().encode_lines(values)


def _check_file(path: Path, settings: Settings) -> None:
    for source in _inputs(settings):
        if _is_same(path, source):
            raise InputError(f"--output: {path} is also an input, and would be lost. Name another file.")
    if not path.parent.is_dir():
        raise InputError(f"--output: there is no folder {path.parent}.")
    if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"--output: {path} cannot be written. Name another file.")


def _inputs(settings: Settings) -> Iterator[Path]:
    for _, value in settings:
        yield from (item for item in (value if isinstance(value, list) else [value]) if isinstance(item, Path))


def _is_same(path: Path, source: Path) -> bool:
    """Also through a link, or through standard input."""
    try:
        return os.path.samestat(path.stat(), os.fstat(sys.stdin.fileno()) if source == Path("-") else source.stat())
    except (OSError, AttributeError):  # One of them is not there.
        return False
