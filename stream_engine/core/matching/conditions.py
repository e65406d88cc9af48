"""The terms of WHERE, subpatterns aside."""

import operator
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from stream_engine.arrays import Bools, Ints, contains, distinct, mask_of, where
from stream_engine.core.matching.atoms import Atom, Cost, Move, Reach, Source
from stream_engine.core.matching.expressions import Column, Computed, NodeId, NodeValue, Operand
from stream_engine.core.matching.frames import AT, ROW, Frame
from stream_engine.core.matching.nodes import BindMove
from stream_engine.core.matching.search import Search
from stream_engine.core.store.candidates import Candidates
from stream_engine.core.store.graph import IN
from stream_engine.core.store.symbols import NONE, UNKNOWN
from stream_engine.language.syntax import Constant, ModelCall

COMPARISONS: dict[str, Callable[[Any, Any], Bools]] = {
    "=": operator.eq,
    "<>": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


class ValueTest(Atom):
    """A test of values. Where an attribute has several, it holds if any of them passes."""

    @abstractmethod
    def operands(self) -> tuple[Operand, ...]: ...

    @abstractmethod
    def passes(self, search: Search, frame: Frame) -> Bools: ...

    @cached_property
    def node_values(self) -> list[NodeValue]:
        return [value for operand in self.operands() for value in operand.node_values()]

    @property
    def reads(self) -> frozenset[str]:
        return frozenset().union(*(operand.reads for operand in self.operands()))

    def holds(self, search: Search, frame: Frame) -> Bools:
        several = [value for value in self.node_values if not value.is_single(search, frame)]
        if not several:
            return self.passes(search, frame)
        picks = frame.numbered()
        for value in several:
            rows, codes = value.all_codes(search, picks)
            picks = picks.take(rows).plus({value.pick: codes})
        return mask_of(picks[ROW][self.passes(search, picks)], frame.size)


@dataclass(frozen=True)
class Comparison(ValueTest):
    op: str
    left: Operand
    right: Operand

    def operands(self) -> tuple[Operand, ...]:
        return self.left, self.right

    def passes(self, search: Search, frame: Frame) -> Bools:
        compare = COMPARISONS[self.op]
        if isinstance(self.left, Computed) or isinstance(self.right, Computed):
            passing = compare(self.left.numbers(search, frame), self.right.numbers(search, frame))
            if self.op == "<>":
                passing &= _present(self.left, search, frame) & _present(self.right, search, frame)
            return passing
        left, right = self.left.codes(search, frame), self.right.codes(search, frame)
        present: Bools = (left != NONE) & (right != NONE)
        if self.op in ("=", "<>"):
            return compare(left, right) & present
        values = search.graph.values
        a, b = values.numbers.take(left), values.numbers.take(right)
        passing = compare(a, b)
        # Floats cannot order strings, nor integers so large that they round to the same one.
        unsure = where(present & ~((a < b) | (a > b) | ((a == b) & (left == right))))
        if len(unsure):
            pairs = zip(values.decode(left[unsure]), values.decode(right[unsure]), strict=True)
            passing[unsure] = [_have_an_order(x, y) and compare(x, y) for x, y in pairs]
        return passing

    def moves(self, bound: frozenset[str], needed: frozenset[str]) -> Iterator[Move]:
        """An equality finds its unbound side by value, which spares a cross product."""
        for target, known in ((self.left, self.right), (self.right, self.left)):
            usable = known.reads <= bound and (isinstance(known, NodeValue) or not any(known.node_values()))
            if self.op != "=" or not usable or not isinstance(target, Column | NodeId | NodeValue):
                continue
            if isinstance(target, NodeValue):
                reach = Reach.VALUE if known.reads else Reach.CONSTANT
                yield BindMove(target.var, reach, partial(_nodes_by_value, target, known))
            else:
                yield BindMove(target.var, Reach.ONE, partial(_values_or_ids, isinstance(target, NodeId), known))


def _present(operand: Operand, search: Search, frame: Frame) -> Bools:
    if isinstance(operand, Computed):
        return ~np.isnan(operand.numbers(search, frame))
    return operand.codes(search, frame).astype(np.bool_)


def _have_an_order(left: object, right: object) -> bool:
    return bool not in (type(left), type(right)) and isinstance(left, str) == isinstance(right, str)


def _nodes_by_value(target: NodeValue, known: Operand, search: Search, frame: Frame) -> list[Source]:
    rows, codes = known.all_codes(search, frame)
    label = target.label(search)
    return [
        Source(table.lookup(IN, (label, codes), len(rows)).renumbered(rows), table)
        for table in (search.graph.attributes, search.graph.facts)
        if table.count(label)
    ]


def _values_or_ids(as_ids: bool, known: Operand, search: Search, frame: Frame) -> list[Source]:
    rows, codes = known.all_codes(search, frame)
    if as_ids:
        names = search.graph.values.decode(codes)
        codes = np.fromiter(map(search.graph.names.code, names), np.int32, len(names))
        rows, codes = rows[codes != UNKNOWN], codes[codes != UNKNOWN]
    return [Source(Candidates.pairs(rows, codes))]


@dataclass(frozen=True)
class Among(ValueTest):
    item: Operand
    options: tuple[Constant, ...]

    def operands(self) -> tuple[Operand, ...]:
        return (self.item,)

    def passes(self, search: Search, frame: Frame) -> Bools:
        graph, options = search.graph, [option.value for option in self.options]
        if isinstance(self.item, NodeId):
            return contains(distinct(np.array([*map(graph.names.code, options)], np.int64)), frame[self.item.var])
        codes: Ints = graph.values.intern_all(options)
        if isinstance(self.item, Computed):
            return np.isin(self.item.numbers(search, frame), graph.values.numbers[codes])
        return contains(distinct(codes), self.item.codes(search, frame))


@dataclass(frozen=True)
class Presence(Atom):
    """`IS NOT NULL`, or `IS NULL` if negated."""

    operand: Operand
    negated: bool

    @property
    def reads(self) -> frozenset[str]:
        return self.operand.reads

    def holds(self, search: Search, frame: Frame) -> Bools | None:
        if search.relaxed:
            return None
        present = _present(self.operand, search, frame)
        if isinstance(self.operand, NodeValue):
            present[self.operand.assertions(search, frame)[0]] = True
        return ~present if self.negated else present


@dataclass(frozen=True)
class Scored(Atom):
    call: ModelCall
    timed: bool

    @property
    def cost(self) -> Cost:
        return Cost.MODEL

    @property
    def reads(self) -> frozenset[str]:
        return frozenset((self.call.left, self.call.right, *[AT] * self.timed))

    def holds(self, search: Search, frame: Frame) -> Bools | None:
        if search.relaxed:
            return None
        call = self.call
        model = search.models[call.model]
        at_ms = frame[AT] if self.timed else None
        scores = model.score(search.graph, frame[call.left], frame[call.right], call.label, at_ms)
        op, bound = (call.op, call.bound) if call.op else (">=", model.threshold(call.label))
        passing: Bools = COMPARISONS[op](scores, bound) & ~np.isnan(scores)
        return passing


@dataclass(frozen=True)
class Junction(Atom):
    """OR if `any_of`, else AND. A term is tested only on the rows that the cheaper ones left undecided."""

    terms: tuple[Atom, ...]
    any_of: bool

    @property
    def cost(self) -> Cost:
        return max(term.cost for term in self.terms)

    @property
    def reads(self) -> frozenset[str]:
        return frozenset().union(*(term.reads for term in self.terms))

    def holds(self, search: Search, frame: Frame) -> Bools:
        undecided = np.arange(frame.size)
        for term in self.terms:
            holding = term.holds(search, frame.take(undecided))
            undecided = undecided[(np.ones(len(undecided), np.bool_) if holding is None else holding) != self.any_of]
            if not len(undecided):
                break
        left = mask_of(undecided, frame.size)
        return ~left if self.any_of else left
