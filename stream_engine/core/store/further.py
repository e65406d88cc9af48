"""The labels that nodes have beside their main one."""

from typing import Final, final

from mypy_extensions import i64

from stream_engine.arrays import FOREVER, TIMELESS
from stream_engine.core.store.index import BY_SRC
from stream_engine.core.store.rows import FURTHER, NOW, RANK
from stream_engine.core.store.symbols import Symbols
from stream_engine.core.store.table import Table


@final
class FurtherLabels:
    """Each is a `FURTHER` row in the table of nodes, unless it is the main label too. So no two rows are of one link.

    A row holds its label's code. A code that nothing holds any more is put into `emptied`.
    """

    def __init__(self, nodes: Table, labels: Symbols, emptied: set[int]) -> None:
        self._nodes: Final = nodes
        self._labels: Final = labels
        self._emptied: Final = emptied
        self.rows: i64 = 0
        """How many stand."""
        self.doubled: Final[set[int]] = set()
        """The nodes whose main label is also a further one."""

    def of(self, node: i64, main: i64) -> list[int]:
        """Their codes."""
        codes: list[int] = [self._nodes.dst(row) for row in self._rows_of(node)]
        return [*codes, main] if node in self.doubled else codes

    def replace(self, node: i64, main: i64, names: tuple[str, ...]) -> None:
        wanted: list[int] = [self._labels.intern(name) for name in names]
        for row in self._rows_of(node):
            if self._nodes.dst(row) not in wanted:
                self._remove(row)
        self.doubled.discard(node)
        for label in wanted:
            if label == main:
                self.doubled.add(node)
            elif not self._find(node, label):
                self._add(node, label)

    def swap_main(self, node: i64, former: i64, label: i64) -> None:
        """Call it while the node has no main row: after that of `former` has gone, and before that of `label` comes."""
        if node in self.doubled:
            self.doubled.remove(node)
            self._add(node, former)
        if row := self._find(node, label):
            self._remove(row)
            self.doubled.add(node)

    def _rows_of(self, node: i64) -> list[int]:
        nodes, rows = self._nodes, list[int]()
        if self.rows:
            index = nodes.index(BY_SRC)
            row = index.head(node)
            while row:
                if nodes.src(row) == node and nodes.mark(row) & FURTHER and nodes.mark(row) & NOW:
                    rows.append(row)
                row = index.older(row)
        return rows

    def _find(self, node: i64, label: i64) -> i64:
        return self._nodes.find(node, label, NOW, RANK, TIMELESS, FOREVER)

    def _add(self, node: i64, label: i64) -> None:
        self._nodes.raise_row(self._nodes.add(node, label, FURTHER))
        self._labels.holds[label] += 1
        self.rows += 1

    def _remove(self, row: i64) -> None:
        label = self._nodes.dst(row)
        self._nodes.lower_row(row)
        self._labels.holds[label] -= 1
        if not self._labels.holds[label]:
            self._emptied.add(label)
        self.rows -= 1
