"""Partial matches as columns."""

from collections.abc import Collection, Sequence

import numpy as np

from stream_engine.arrays import Bools, Ints, distinct_rows

# Columns that are not variables of the pattern. They go along with every row.
AT = "\1at"
"""t*, once the trigger is matched."""
AT_LOW, AT_HIGH = "\1at_low", "\1at_high"
"""Until then, the bounds that the events matched so far put on t*."""
MEMBER = "\1member"
"""Which of the rules that share a plan the row is for."""
RANK = "\1rank"
"""The row may use only those facts of the stratum that have a lower rank."""
ROW = "\1row"
"""The row of some other frame that this one extends."""
CONTEXT = frozenset({AT, AT_LOW, AT_HIGH, MEMBER, RANK, ROW})


class Frame:
    """A column for each bound variable.

    A node is its code. An edge is its row in the graph's `edges`, or `~row` for a row of its `facts`.
    """

    __slots__ = ("columns", "size")

    def __init__(self, columns: dict[str, Ints], size: int) -> None:
        self.columns, self.size = columns, size

    def __getitem__(self, name: str) -> Ints:
        return self.columns[name]

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    @staticmethod
    def concat(frames: Sequence["Frame"]) -> "Frame":
        if len(frames) == 1:
            return frames[0]
        columns = {name: np.concatenate([frame[name] for frame in frames]) for name in frames[0].columns}
        return Frame(columns, sum(frame.size for frame in frames))

    def take(self, rows: Ints) -> "Frame":
        return Frame({name: column.take(rows) for name, column in self.columns.items()}, len(rows))

    def where(self, mask: Bools) -> "Frame":
        rows = mask.nonzero()[0]
        return self if len(rows) == self.size else self.take(rows)

    def only(self, names: Collection[str]) -> "Frame":
        return Frame({name: column for name, column in self.columns.items() if name in names}, self.size)

    def plus(self, columns: dict[str, Ints]) -> "Frame":
        return Frame(self.columns | columns, self.size)

    def numbered(self) -> "Frame":
        return self.plus({ROW: np.arange(self.size)})

    def distinct(self, ties: Sequence[str] = ()) -> "Frame":
        """One row for each binding of the columns other than `ties`: the one that is least in those."""
        keys = [column for name, column in self.columns.items() if name not in ties]
        return self.take(distinct_rows(keys or [np.zeros(self.size, np.int64)], [self[name] for name in ties]))
