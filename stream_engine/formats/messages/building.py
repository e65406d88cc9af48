"""`Updates`, built a row at a time."""

from typing import Any, Final, final

import numpy as np

from stream_engine.formats.messages.updates import Row, Updates


@final
class UpdatesBuilder:
    def __init__(self) -> None:
        self.size = 0
        self._op: Final[list[int]] = []
        self._src: Final[list[str | None]] = []
        self._label: Final[list[str | None]] = []
        self._dst: Final[list[str | None]] = []
        self._t_ms: Final[list[int]] = []
        self._id: Final[list[Any]] = []
        self._src_label: Final[list[Any]] = []
        self._dst_label: Final[list[Any]] = []
        self._attrs: Final[list[Any]] = []
        self._continues: Final[list[bool]] = []

    def add_row(self, row: Row, continues: bool) -> None:
        self._op.append(row[0])
        self._src.append(row[1])
        self._label.append(row[2])
        self._dst.append(row[3])
        self._t_ms.append(row[4])
        self._id.append(row[5])
        self._src_label.append(row[6])
        self._dst_label.append(row[7])
        self._attrs.append(row[8])
        self._continues.append(continues)
        self.size += 1

    def rows(self) -> list[Row]:
        ends = self._op, self._src, self._label, self._dst, self._t_ms
        return list(zip(*ends, self._id, self._src_label, self._dst_label, self._attrs, strict=True))

    def updates(self) -> Updates:
        return Updates(
            np.array(self._op, np.int8),
            self._src,
            self._label,
            self._dst,
            np.array(self._t_ms, np.int64),
            _unless_empty(self._id),
            _unless_empty(self._src_label),
            _unless_empty(self._dst_label),
            _unless_empty(self._attrs),
            np.array(self._continues) if any(self._continues) else None,
        )


def _unless_empty(column: list[Any]) -> list[Any] | None:
    return column if any(column) else None
