"""Which rows of a part are rejected or skipped, and why."""

import logging
from collections.abc import Callable

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stream_engine.formats.messages.decoding import Unreadable
from stream_engine.formats.messages.faults import quoted
from stream_engine.formats.tables.table import Cells, Part
from stream_engine.formats.tables.typed import as_text

log = logging.getLogger(__name__)


class Verdicts:
    """A row keeps its first. In a mask, null counts as false. In a text, `{}` stands for the row's cell."""

    def __init__(self, part: Part, name: str, remarks: set[str]) -> None:
        self._part, self._name, self._remarks = part, name, remarks
        self._reasons: dict[int, str | None] = {}

    def refuse(self, mask: Cells, reason: str | Callable[[int], str], cells: Cells | None = None) -> None:
        for row in _rows(mask):
            if row not in self._reasons:
                self._reasons[row] = reason(row) if callable(reason) else _filled(reason, cells, row)

    def limit(self, what: str, cells: Cells, most: int) -> None:
        if cells.type == pa.string() and (pc.max(pc.binary_length(cells)).as_py() or 0) > most:
            self.refuse(
                pc.greater(pc.utf8_length(cells), most), f"{what} is longer than the limit of {most:,} characters."
            )

    def skip(self, mask: Cells) -> None:
        """These rows give nothing, whatever else they hold."""
        self._reasons.update(dict.fromkeys(_rows(mask)))

    def remark(self, mask: Cells, text: str, cells: Cells) -> None:
        """Warn once for each table."""
        if text not in self._remarks and (rows := _rows(mask)):
            self._remarks.add(text)
            log.warning(f"{self._name}:{self._part.lines[rows[0]]}: {_filled(text, cells, rows[0])}")

    def skipped(self) -> int:
        return list(self._reasons.values()).count(None)

    def kept(self, rows: pa.Table) -> pa.Table:
        return rows.filter(~np.isin(np.arange(len(rows)), list(self._reasons))) if self._reasons else rows

    def rejected(self, is_text: bool) -> list[tuple[int, Unreadable]]:
        found = [
            (int(self._part.lines[row]), Unreadable(reason, self._echo(row, is_text)))
            for row, reason in self._reasons.items()
            if reason
        ]
        return sorted(found + self._part.unreadable, key=lambda pair: pair[0])

    def _echo(self, row: int, is_text: bool) -> str:
        if is_text:
            return str(self._part.text[row].as_py())
        return msgspec.json.encode(
            [as_text(cells.slice(row, 1))[0].as_py() for cells in self._part.columns.values()]
        ).decode()


def _rows(mask: Cells) -> list[int]:
    return list(pc.indices_nonzero(mask).to_pylist()) if mask.true_count else []


def _filled(text: str, cells: Cells | None, row: int) -> str:
    return text if cells is None else text.replace("{}", quoted(as_text(cells.slice(row, 1))[0].as_py() or ""), 1)
