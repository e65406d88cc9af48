"""Expressions, a column at a time.

A stored value is read as its code, and a computed one as a float. A missing value is `NONE` or NaN.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stream_engine.arrays import TIMELESS, Floats, Ints, concat, contains, distinct, where
from stream_engine.core.matching.frames import Frame
from stream_engine.core.matching.search import Search
from stream_engine.core.store.graph import OUT, attribute_label
from stream_engine.core.store.symbols import NONE, Symbols
from stream_engine.core.store.table import EVER
from stream_engine.language.syntax import Constant

_OPERATIONS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}


class Operand(ABC):
    @property
    def reads(self) -> frozenset[str]:
        return frozenset()

    def node_values(self) -> Iterator["NodeValue"]:
        """The attributes of nodes that it reads."""
        return iter(())

    @abstractmethod
    def codes(self, search: Search, frame: Frame) -> Ints: ...

    @abstractmethod
    def numbers(self, search: Search, frame: Frame) -> Floats: ...

    def all_codes(self, search: Search, frame: Frame) -> tuple[Ints, Ints]:
        """Pairs of a row and one of the values that it has there."""
        codes = self.codes(search, frame)
        rows = codes.nonzero()[0]
        return rows, codes.take(rows)


class Stored(Operand):
    def numbers(self, search: Search, frame: Frame) -> Floats:
        codes = self.codes(search, frame)
        return search.graph.values.numbers.take(codes)


class Computed(Operand):
    def codes(self, search: Search, frame: Frame) -> Ints:
        numbers = [None if number != number else number for number in self.numbers(search, frame).tolist()]
        return search.graph.values.intern_all(numbers)


@dataclass(frozen=True)
class OfVariable(Stored):
    var: str

    @property
    def reads(self) -> frozenset[str]:
        return frozenset((self.var,))


@dataclass(frozen=True)
class Literal(Stored):
    constant: Constant

    def codes(self, search: Search, frame: Frame) -> Ints:
        return np.full(frame.size, search.graph.values.intern(self.constant.value))


@dataclass(frozen=True)
class Parameter(Stored):
    """A constant whose code is in a slot."""

    slot: int

    def codes(self, search: Search, frame: Frame) -> Ints:
        codes = search.parameter(self.slot, frame)
        return np.full(frame.size, codes) if isinstance(codes, int) else codes


@dataclass(frozen=True)
class Column(OfVariable):
    """A variable that is bound to values."""

    def codes(self, search: Search, frame: Frame) -> Ints:
        return frame[self.var]


@dataclass(frozen=True)
class NodeId(OfVariable):
    def codes(self, search: Search, frame: Frame) -> Ints:
        return _as_values(search, search.graph.names, frame[self.var])


@dataclass(frozen=True)
class NodeValue(OfVariable):
    """An attribute of a node: its given value, or else any of the asserted ones.

    Where it may have several, a comparison puts one of them in the column `pick` of each of its rows.
    """

    name: str
    pick: str

    def node_values(self) -> Iterator["NodeValue"]:
        yield self

    def label(self, search: Search) -> int:
        return search.graph.labels.code(attribute_label(self.name))

    def is_single(self, search: Search, frame: Frame) -> bool:
        """Whether the given values are all that these rows can have."""
        graph, label = search.graph, self.label(search)
        if graph.facts.count(label):
            return False
        revalued = graph.revalued.get(label) if search.relaxed else None
        return revalued is None or not np.count_nonzero(contains(revalued, frame[self.var]))

    def codes(self, search: Search, frame: Frame) -> Ints:
        return frame[self.pick] if self.pick in frame else search.graph.given_value(self.label(search), frame[self.var])

    def all_codes(self, search: Search, frame: Frame) -> tuple[Ints, Ints]:
        if self.is_single(search, frame):
            return super().all_codes(search, frame)
        graph = search.graph
        if search.relaxed:
            rows, found = graph.attributes.lookup(OUT, (self.label(search), frame[self.var]), frame.size).expand(EVER)
            given, open_rows = graph.attributes["dst"].take(found), np.arange(frame.size)
        else:
            codes = self.codes(search, frame)
            rows, open_rows = codes.nonzero()[0], where(codes == NONE)
            given = codes.take(rows)
        probes, asserted = self.assertions(search, frame.take(open_rows))
        real = asserted.nonzero()[0]
        return concat([rows, open_rows[probes[real]]]), concat([given, asserted[real]])

    def assertions(self, search: Search, frame: Frame) -> tuple[Ints, Ints]:
        """Pairs of a row and a value asserted there, which is `NONE` for mere existence."""
        facts, label = search.graph.facts, self.label(search)
        candidates = facts.lookup(OUT, (label, frame[self.var]), frame.size if facts.count(label) else 0)
        probes, rows = search.usable(frame, *candidates.expand(search.view))
        return probes, facts["dst"].take(rows)


@dataclass(frozen=True)
class EdgeId(OfVariable):
    def codes(self, search: Search, frame: Frame) -> Ints:
        return _as_values(search, search.graph.ids, _of_edges(search, "id", frame[self.var], NONE))


@dataclass(frozen=True)
class EdgeValue(OfVariable):
    name: str

    def codes(self, search: Search, frame: Frame) -> Ints:
        return search.graph.payload_value(self.name, _of_edges(search, "attrs", frame[self.var], NONE))


@dataclass(frozen=True)
class TimeSum(Computed):
    """Times of events and durations, added and subtracted in whole milliseconds so that nothing is rounded."""

    terms: tuple[tuple[int, str], ...]
    offset_ms: int = 0

    @property
    def reads(self) -> frozenset[str]:
        return frozenset(var for _, var in self.terms)

    def numbers(self, search: Search, frame: Frame) -> Floats:
        total: Floats = np.full(frame.size, float(self.offset_ms))
        for sign, var in self.terms:
            t = _of_edges(search, "t", frame[var], TIMELESS)
            total += np.where(t == TIMELESS, np.nan, sign * t)
        return total / 1000


@dataclass(frozen=True)
class Operation(Computed):
    op: str
    left: Operand
    right: Operand

    @property
    def reads(self) -> frozenset[str]:
        return self.left.reads | self.right.reads

    def node_values(self) -> Iterator[NodeValue]:
        yield from self.left.node_values()
        yield from self.right.node_values()

    def numbers(self, search: Search, frame: Frame) -> Floats:
        with np.errstate(all="ignore"):
            result: Floats = _OPERATIONS[self.op](self.left.numbers(search, frame), self.right.numbers(search, frame))
        result[np.isinf(result)] = np.nan
        return result


def _of_edges(search: Search, name: str, edges: Ints, if_deduced: int) -> Ints:
    given = where(edges >= 0)
    column = search.graph.edges[name]
    if len(given) == len(edges):
        return column.take(edges)
    values = np.full(len(edges), if_deduced, column.dtype)
    values[given] = column.take(edges.take(given))
    return values


def _as_values(search: Search, symbols: Symbols, codes: Ints) -> Ints:
    """The codes that names of nodes or ids of edges have as values."""
    unique = distinct(codes)
    values = search.graph.values.intern_all([symbols.names[code] for code in unique.tolist()])
    return values.take(unique.searchsorted(codes))
