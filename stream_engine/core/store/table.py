"""A table of integer columns that remembers what the current batch did to it.

A batch has one or two steps (its updates, then what KEEP deletes), and a row's state says where it stands:

    append -> FRESH --end_step--> OLD --remove--> GONE --end_step--> LEFT --end_batch--> DEAD
                                   ^---- revive ---'      FRESH <-- revive --'

So what went and came back within a step is no change, and within a batch it is still the same row.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from stream_engine.arrays import NO_ROWS, Bools, Ints, concat, distinct, greatest, grown, mask_of, where
from stream_engine.core.store.candidates import NO_CANDIDATES, Candidates, Recheck
from stream_engine.core.store.index import Index, Key, Layout

DEAD, OLD, FRESH, GONE, LEFT = 0, 1, 2, 4, 8

# A view is a set of states.
NOW = OLD | FRESH
EVER = NOW | GONE
"""The rows of before this step and of now."""
ANY = EVER | LEFT


class Table:
    """Rows with a `label`, and other columns by `types`. `widths` gives the bits that a column of codes needs.

    An index is built when it is first asked for and catches up when it is next asked for, so one that no rule
    uses costs nothing. Row numbers hold until `end_batch`.
    """

    def __init__(self, types: Mapping[str, type], widths: Mapping[str, Callable[[], int]]) -> None:
        self._columns: dict[str, Any] = {name: np.empty(0, kind) for name, kind in {**types, "state": np.int8}.items()}
        self._widths = widths
        self._indexes: dict[tuple[str, ...], Index] = {}
        self._size = self._dead = 0
        self._census: Ints = np.zeros(1, np.int64)
        """The rows of each label. Its last place is spare, and stands for all larger labels."""
        self._step: list[Ints] = []
        self._batch: list[Ints] = []
        self.has_old_rows = False
        """Whether any step before this one left rows."""

    def __len__(self) -> int:
        """The number of rows that are not dead."""
        return self._size - self._dead

    def __getitem__(self, name: str) -> Ints:
        """A column, to be read or written by row number. It may be longer than the table."""
        column: Ints = self._columns[name]
        return column

    def take(self, rows: Ints, *names: str) -> list[Ints]:
        return [self._columns[name].take(rows) for name in names]

    def rows(self, view: int = NOW) -> Ints:
        return (self["state"][: self._size] & view).nonzero()[0]

    def count(self, label: int) -> int:
        """The number of rows of a label that are not dead."""
        return self._census.item(label) if label < len(self._census) else 0

    def has_labels(self, labels: Ints) -> Bools:
        """Which of `labels` a row has that is not dead."""
        return self._census.take(labels, mode="clip") > 0

    def labels(self) -> Ints:
        """The labels of the rows that are not dead."""
        return self._census.nonzero()[0]

    @property
    def nbytes(self) -> int:
        runs = [run for index in self._indexes.values() for run in index.runs]
        return int(sum(column.nbytes for column in self._columns.values()) + sum(12 * len(run.keys) for run in runs))

    def lookup(
        self, by: tuple[str, ...], codes: Sequence[Key], count: int, during: tuple[Key, Key] | None = None
    ) -> Candidates:
        """For each of `count` probes, the rows whose first columns of `by` are `codes`.

        With `during`, the last column of `by` is a time, `codes` cover the others, and the time lies in those bounds.
        """
        if not count or self._size == self._dead:
            return NO_CANDIDATES
        index = self._index(by)
        spans = index.search(codes, count, during)
        if not spans:
            return NO_CANDIDATES
        if during is None or not index.coarse:
            return Candidates(spans, self._columns["state"])
        low, high = (np.full(count, bound) if isinstance(bound, int) else bound for bound in during)
        return Candidates(spans, self._columns["state"], Recheck(self[by[-1]], low, high))

    def append(self, count: int, **columns: Key) -> Ints:
        """Add rows. Columns that are not given hold zero."""
        if not count:
            return NO_ROWS
        start, self._size = self._size, self._size + count
        columns["state"] = FRESH
        for name, column in self._columns.items():
            if len(column) < self._size:
                column = self._columns[name] = grown(column, self._size)
            column[start : self._size] = columns.get(name, 0)
        self._tally(self["label"][start : self._size], 1)
        self._step.append(rows := np.arange(start, self._size))
        return rows

    def remove(self, rows: Ints) -> None:
        self._move(rows, OLD, GONE, LEFT)

    def revive(self, rows: Ints) -> None:
        self._move(rows, GONE, OLD, FRESH)

    @property
    def has_changed(self) -> bool:
        return bool(self._step)

    def changed(self) -> Ints:
        """Every row that this step has added, removed or revived."""
        return _merged(self._step) if self._step else NO_ROWS

    def changes(self) -> tuple[Ints, Ints]:
        """The rows that this step has added, and those that it has removed."""
        if not self._step:
            return NO_ROWS, NO_ROWS
        rows = self.changed()
        state = self["state"].take(rows)
        return rows[state == FRESH], rows[state == GONE]

    def touched(self) -> Ints:
        """Every row that the finished steps of this batch added, removed or revived."""
        return _merged(self._batch) if self._batch else NO_ROWS

    def end_step(self) -> None:
        if self._step:
            added, removed = self.changes()
            self["state"][added] = OLD
            self["state"][removed] = LEFT
            self._batch += self._step
            self._step, self.has_old_rows = [], True

    def end_batch(self, slack: int) -> None:
        """Bury the rows that left. Once the dead outnumber half the living by `slack`, close the gaps."""
        rows = self.touched()
        self._batch = []
        self.bury(rows[self["state"].take(rows) == LEFT])
        if self._dead > len(self) // 2 + slack:
            self._compact()

    def bury(self, rows: Ints) -> None:
        """Drop distinct rows at once, as no change that anyone is told of."""
        if len(rows):
            self["state"][rows] = DEAD
            self._dead += len(rows)
            self._tally(self["label"].take(rows), -1)

    def dump(self) -> dict[str, Ints]:
        """A copy of the living rows, which `append` takes back."""
        alive = self["state"][: self._size] != DEAD
        return {name: column[: self._size][alive] for name, column in self._columns.items() if name != "state"}

    def load(self, columns: Mapping[str, Ints]) -> None:
        self.append(len(columns["label"]), **columns)
        self.end_step()
        self.end_batch(0)

    def _move(self, rows: Ints, usual: int, then: int, otherwise: int) -> None:
        if len(rows):
            state = self["state"]
            state[rows] = np.where(state.take(rows) == usual, then, otherwise)
            self._step.append(rows)

    def _tally(self, labels: Ints, sign: int) -> None:
        counts = np.bincount(labels)
        self._census = grown(self._census, len(counts) + 1)
        self._census[: len(counts)] += sign * counts

    def _index(self, by: tuple[str, ...]) -> Index:
        index = self._indexes.get(by)
        widths = tuple([self._widths[name]() for name in by if name in self._widths])
        if index and index.layout.widths == widths and index.covered == self._size:
            return index
        times = None if by[-1] in self._widths else self[by[-1]][: self._size]
        if (
            index is None
            or index.layout.widths != widths
            or not (times is None or index.layout.holds(times[index.covered :]))
        ):
            index = self._indexes[by] = Index(Layout(widths, times))
        state = self["state"]
        rows = state[index.covered : self._size].nonzero()[0]
        rows += index.covered
        if len(rows):
            codes = self.take(rows, *by[: len(widths)])
            index.add(rows, codes, None if times is None else times.take(rows), state if self._dead else None)
        index.covered = self._size
        return index

    def _compact(self) -> None:
        alive = where(self["state"][: self._size] != DEAD)
        renumbered = np.full(self._size, -1, np.int32)
        renumbered[alive] = np.arange(len(alive))
        self._columns = {name: column.take(alive) for name, column in self._columns.items()}
        for index in self._indexes.values():
            index.renumber(renumbered)
        self._size, self._dead = len(alive), 0


def _merged(parts: list[Ints]) -> Ints:
    """The distinct rows of `parts`, which then is that one part."""
    rows = concat(parts)
    if len(parts) > 1 and (size := greatest(rows) + 1) < 16 * len(rows):
        parts[:] = [where(mask_of(rows, size))]
    else:
        parts[:] = [distinct(rows)]
    return parts[0]
