"""Atoms about nodes themselves: their labels and their identity."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from stream_engine.arrays import Bools, Ints, where
from stream_engine.core.matching.atoms import Atom, Cost, Move, Reach, Source
from stream_engine.core.matching.frames import Frame
from stream_engine.core.matching.search import Search
from stream_engine.core.store.candidates import Candidates
from stream_engine.core.store.graph import Graph
from stream_engine.core.store.nodes import ABSENT


class BindMove(Move):
    """Binds one variable to plain codes, or to the `src` of rows of a table, that a function finds."""

    settles = False

    def __init__(self, var: str, reach: Reach, find: Callable[[Search, Frame], list[Source]]) -> None:
        self.var, self.reach, self.binds, self._find = var, reach, frozenset((var,)), find

    def probe(self, search: Search, frame: Frame) -> list[Source]:
        return self._find(search, frame)

    def join(self, search: Search, frame: Frame, source: Source) -> Frame:
        probes, found = source.candidates.expand(search.view)
        return frame.take(probes).plus({self.var: found if source.table is None else source.table["src"].take(found)})


def one_each(codes: Ints) -> list[Source]:
    return [Source(Candidates.pairs(np.arange(len(codes)), codes))]


@dataclass(frozen=True)
class NodeAtom(Atom):
    """The node has this label, or with none, is in the graph."""

    var: str
    label: str | None
    lone: bool
    """Whether no edge of its own pattern touches it."""

    @property
    def cost(self) -> Cost:
        return Cost.CODES

    @property
    def reads(self) -> frozenset[str]:
        return frozenset((self.var,))

    def fits(self, graph: Graph, labels: Ints) -> Bools:
        fitting: Bools = labels != ABSENT if self.label is None else labels == graph.node_labels.code(self.label)
        return fitting

    def holds(self, search: Search, frame: Frame) -> Bools:
        return self._admits(search, frame.columns[self.var])

    def moves(self, bound: frozenset[str], needed: frozenset[str]) -> Iterator[Move]:
        if self.lone:
            yield BindMove(self.var, Reach.ALL_NODES, self._scan)

    def _admits(self, search: Search, codes: Ints | slice) -> Bools:
        nodes = search.graph.nodes
        fitting = self.fits(search.graph, nodes.label[codes])
        if search.relaxed and len(nodes.changed):
            fitting |= self.fits(search.graph, nodes.label_before[codes])
        return fitting

    def _scan(self, search: Search, frame: Frame) -> list[Source]:
        return [Source(Candidates.product(frame.size, where(self._admits(search, slice(None)))))]


@dataclass(frozen=True)
class Same(Atom):
    """`x = y` or `x <> y`, of two nodes or of two edges."""

    left: str
    right: str
    negated: bool
    of_nodes: bool

    @property
    def cost(self) -> Cost:
        return Cost.CODES

    @property
    def reads(self) -> frozenset[str]:
        return frozenset((self.left, self.right))

    def holds(self, search: Search, frame: Frame) -> Bools:
        left, right = frame[self.left], frame[self.right]
        holding: Bools = left != right if self.negated else left == right
        return holding

    def moves(self, bound: frozenset[str], needed: frozenset[str]) -> Iterator[Move]:
        if self.of_nodes and not self.negated and self.reads & bound:
            known, other = (self.left, self.right) if self.left in bound else (self.right, self.left)
            yield BindMove(other, Reach.ONE, lambda _, frame: one_each(frame[known]))


@dataclass(frozen=True)
class IsNode(Atom):
    """`x.id = 'ada'` or `x.id <> 'ada'`, with the node's code in a slot."""

    var: str
    slot: int
    negated: bool

    @property
    def cost(self) -> Cost:
        return Cost.CODES

    @property
    def reads(self) -> frozenset[str]:
        return frozenset((self.var,))

    def holds(self, search: Search, frame: Frame) -> Bools:
        nodes, wanted = frame[self.var], search.parameter(self.slot, frame)
        holding: Bools = nodes != wanted if self.negated else nodes == wanted
        return holding

    def moves(self, bound: frozenset[str], needed: frozenset[str]) -> Iterator[Move]:
        if not self.negated:
            yield BindMove(self.var, Reach.ONE, self._find)

    def _find(self, search: Search, frame: Frame) -> list[Source]:
        return one_each(np.broadcast_to(search.parameter(self.slot, frame), frame.size))
