"""More rows than memory holds: putting them aside, and sorting them."""

import pickle
from collections.abc import Iterable, Iterator
from tempfile import SpooledTemporaryFile, TemporaryDirectory
from typing import Any, Generic, Self, TypeVar

import msgspec
import numpy as np
import pyarrow as pa

from stream_engine.arrays import TIMELESS
from stream_engine.errors import InputError, StreamEngineError
from stream_engine.formats.files.pieces import Entries
from stream_engine.formats.messages.decoding import Decoder
from stream_engine.formats.messages.updates import DELETE_EDGE, DELETE_NODE

SPOOL_BYTES = 2**24
"""More than this goes to a temporary file."""
SORT_MEMORY = "200MB"
SORTED_ROWS = 10_000
"""So many are given at once. They are still in the cache when the engine takes them."""
_ADVICE = "Set TMPDIR to a disk with room."

Item = TypeVar("Item")


class Spool(Generic[Item]):
    def __init__(self) -> None:
        self._file, self._count = SpooledTemporaryFile(SPOOL_BYTES), 0  # noqa: SIM115

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def add(self, item: Item) -> None:
        try:
            pickle.dump(item, self._file, pickle.HIGHEST_PROTOCOL)
        except OSError as error:
            raise StreamEngineError(f"The input cannot be put aside: {error.strerror}. {_ADVICE}") from None
        self._count += 1

    def __iter__(self) -> Iterator[Item]:
        self._file.seek(0)
        return (pickle.load(self._file) for _ in range(self._count))


class Sorter(Spool[pa.Table]):
    """Takes tables of one schema, and gives their rows in order of `t_ms`. Ties keep their order."""

    def __init__(self) -> None:
        super().__init__()
        self.rows, self._latest_ms, self._is_ordered, self._schema = 0, TIMELESS, True, None

    def add(self, item: pa.Table) -> None:
        if len(item):
            t_ms = np.asarray(item["t_ms"])
            self._is_ordered &= bool((np.diff(t_ms, prepend=self._latest_ms) >= 0).all())
            item = item.append_column("place", pa.array(np.arange(self.rows, self.rows + len(item))))
            self.rows, self._latest_ms, self._schema = self.rows + len(item), t_ms[-1], item.schema
            super().add(item)

    def __iter__(self) -> Iterator[pa.Table]:
        tables = super().__iter__()
        if self._is_ordered:
            yield from (table.slice(at, SORTED_ROWS) for table in tables for at in range(0, len(table), SORTED_ROWS))
            return
        import duckdb

        reader = pa.RecordBatchReader.from_batches(
            self._schema, (one for table in tables for one in table.to_batches())
        )
        with TemporaryDirectory() as folder:
            config: Any = {"memory_limit": SORT_MEMORY, "temp_directory": folder, "threads": 1}
            try:
                with duckdb.connect(config=config) as database:
                    for batch in database.from_arrow(reader).order("t_ms, place").to_arrow_reader(SORTED_ROWS):
                        yield pa.Table.from_batches([batch])
            except duckdb.Error as error:
                cause = str(error).partition("\n")[0]
                raise StreamEngineError(f"The input cannot be sorted: {cause} {_ADVICE}") from None


def sort_messages(pieces: Iterable[Entries], decoder: Decoder) -> Iterator[Entries]:
    """Sort messages by their earliest time. Those that cannot be read are given at once.

    Those with no time come first, so that events find their nodes. But a delete with no time stays behind all that
    came before it, and later messages with no time stay behind that delete.
    """
    latest_ms = barrier_ms = TIMELESS
    with Sorter() as sorter:
        for piece in pieces:
            good, bad = [], []
            for file, line, message in zip(piece.files, piece.lines, piece.messages, strict=True):
                try:
                    _, rows = decoder.read(message)
                except InputError:
                    bad.append((file, line, message))
                    continue
                key_ms = min((row[4] for row in rows if row[4] != TIMELESS), default=barrier_ms)
                if any(row[0] in (DELETE_EDGE, DELETE_NODE) and row[4] == TIMELESS for row in rows):
                    key_ms = barrier_ms = max(key_ms, latest_ms)
                latest_ms = max(latest_ms, key_ms)
                good.append(
                    (key_ms, file, line, message if isinstance(message, bytes) else msgspec.json.encode(message))
                )
            if bad:
                yield Entries(*zip(*bad, strict=True))
            if good:
                sorter.add(pa.table([*map(pa.array, zip(*good, strict=True))], ["t_ms", "file", "line", "message"]))
        for table in sorter:
            yield Entries(*(table[name].to_pylist() for name in ("file", "line", "message")))
