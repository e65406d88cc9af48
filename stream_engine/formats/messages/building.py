"""`Updates`, built a row at a time."""

from typing import Any, Final, final

import numpy as np
from librt.vecs import append, vec
from mypy_extensions import i64, u8

from stream_engine.formats.messages.updates import Row, Updates


@final
class UpdatesBuilder:
    def __init__(self) -> None:
        self.size: i64 = 0
        self._op = vec[u8]()
        self._src: Final[list[str | None]] = []
        self._label: Final[list[str | None]] = []
        self._dst: Final[list[str | None]] = []
        self._t_ms = vec[i64]()
        # Few updates have these. Each reaches only as far as its last cell.
        self._id: Final[list[Any]] = []
        self._src_label: Final[list[Any]] = []
        self._dst_label: Final[list[Any]] = []
        self._attrs: Final[list[Any]] = []
        self._continues: Final[list[Any]] = []

    def add_row(self, row: Row, continues: bool) -> None:
        self._op = append(self._op, u8(row[0]))
        self._src.append(row[1])
        self._label.append(row[2])
        self._dst.append(row[3])
        self._t_ms = append(self._t_ms, row[4])
        self._put(self._id, row[5])
        self._put(self._src_label, row[6])
        self._put(self._dst_label, row[7])
        self._put(self._attrs, row[8])
        if continues:
            self._put(self._continues, True)
        self.size += 1

    def updates(self) -> Updates:
        return Updates(
            np.array(self._op, np.int8),
            self._src,
            self._label,
            self._dst,
            np.array(self._t_ms, np.int64),
            self._whole(self._id),
            self._whole(self._src_label),
            self._whole(self._dst_label),
            self._whole(self._attrs),
            np.array(self._whole(self._continues), np.bool_) if self._continues else None,
        )

    def _put(self, column: list[Any], cell: object) -> None:
        if cell is not None:
            self._pad(column)
            column.append(cell)

    def _whole(self, column: list[Any]) -> list[Any] | None:
        if not column:
            return None
        self._pad(column)
        return column

    def _pad(self, column: list[Any]) -> None:
        while len(column) < self.size:
            column.append(None)
