"""Violations: matches of rules with a FALSE head, and attributes with several values."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Literal, TypeAlias

import numpy as np

from stream_engine.arrays import Bools, Ints, where
from stream_engine.core.deduction.associations import Attributes
from stream_engine.core.matching.changes import Delta
from stream_engine.core.matching.clauses import Clause, Context, Shape
from stream_engine.core.matching.compiling import Compiler
from stream_engine.core.matching.frames import Frame
from stream_engine.core.store.graph import Graph
from stream_engine.core.store.symbols import NONE
from stream_engine.formats.messages.results import Conflicts, Denials, Matches
from stream_engine.language.syntax import DeduceRule, Value, named_nodes

Bindings: TypeAlias = set[tuple[int, ...]]


class Denial:
    """One rule with a FALSE head, and the bindings of its named nodes for which it is raised."""

    def __init__(self, context: Context, rule: DeduceRule) -> None:
        compiler = Compiler(rule.pattern)
        self.name, self.variables = rule.name, tuple(sorted(named_nodes(rule.pattern)))
        self.clause = Clause(context, Shape(compiler.atoms, self.variables, ()), [(rule.name, compiler.slots)])
        self.raised: Bindings = set()
        self._flipped: Bindings = set()

    def update(self, delta: Delta) -> None:
        clause = self.clause
        if self.raised:
            broken = self._collect(clause.lost(clause.search(), delta, clause.start()), standing=True)
            self._flip(broken - self._collect(clause.extend(clause.search(), self._frame(broken)), standing=True))
        self._flip(self._collect(clause.gained(clause.search(), delta, clause.start()), standing=False))

    def recompute(self) -> None:
        self.clear()
        self._flip(self._collect(self.clause.extend(self.clause.search(), self.clause.start()), standing=False))

    def clear(self) -> None:
        self._flip(set(self.raised))

    def report(self) -> Iterator[Denials]:
        flipped, self._flipped = self._flipped, set()
        if flipped:
            yield from self.blocks("cleared", flipped - self.raised)
            yield from self.blocks("raised", flipped & self.raised)

    def blocks(self, status: Literal["raised", "cleared"], bindings: Bindings) -> Iterator[Denials]:
        if bindings:
            nodes = list(self._frame(sorted(bindings)).columns.values())
            yield Denials(status, self.name, Matches(self.variables, nodes), len(bindings))

    def _flip(self, bindings: Bindings) -> None:
        self.raised ^= bindings
        self._flipped ^= bindings

    def _collect(self, frames: Iterable[Frame], *, standing: bool) -> Bindings:
        """The bindings in `frames` that are raised, or those that are not."""

        def wanted(frame: Frame) -> Bools:
            return np.array([(binding in self.raised) == standing for binding in self._tuples(frame)], np.bool_)

        frame = self.clause.collect(frames, self._columns, wanted)
        if not frame:
            return set()
        frame = frame.where(wanted(frame))
        if not standing:
            self.clause.count_results(frame, len(self.raised))
        return set(self._tuples(frame))

    def _columns(self, frame: Frame) -> list[Ints]:
        return [frame[var] for var in self.variables] or [np.zeros(frame.size, np.int64)]

    def _tuples(self, frame: Frame) -> Iterable[tuple[int, ...]]:
        columns = [frame[var].tolist() for var in self.variables]
        return zip(*columns, strict=True) if columns else [()] * frame.size

    def _frame(self, bindings: Bindings | list[tuple[int, ...]]) -> Frame:
        nodes = np.array(list(bindings), np.int32).reshape(len(bindings), len(self.variables))
        return Frame(dict(zip(self.variables, nodes.T, strict=True)), len(bindings))


def update_conflicts(graph: Graph, raised: Bindings, attributes: Attributes) -> Iterator[Conflicts]:
    """Bring `raised`, a set of labels with nodes, up to date for these attributes."""
    conflicting = attributes.tally(_rivals(attributes)) + (attributes.given != NONE) > 1
    if not raised and not conflicting.any():
        return
    keys = list(zip(attributes.label.tolist(), attributes.node.tolist(), strict=True))
    was_raised = np.array([key in raised for key in keys], np.bool_)
    raised.symmetric_difference_update(keys[i] for i in where(conflicting != was_raised).tolist())
    if len(ended := where(was_raised & ~conflicting)):
        yield Conflicts("cleared", attributes.node[ended], graph.attribute_names(attributes.label[ended]))
    if len(begun := where(conflicting & ~was_raised)):
        yield raised_conflicts(graph, attributes.label[begun], attributes.node[begun])


def raised_conflicts(graph: Graph, label: Ints, node: Ints) -> Conflicts:
    attributes = Attributes.of(graph, label, node)
    rivals, given = _rivals(attributes), where(attributes.given != NONE)
    values: dict[int, list[Value]] = defaultdict(list)
    for owners, codes in ((given, attributes.given[given]), (attributes.owner[rivals], attributes.value[rivals])):
        for owner, value in zip(owners.tolist(), graph.values.decode(codes), strict=True):
            values[owner].append(value)
    ordered = [sorted(values[i], key=lambda v: (isinstance(v, str), isinstance(v, bool), v)) for i in range(len(node))]
    return Conflicts("raised", node, graph.attribute_names(label), ordered)


def _rivals(attributes: Attributes) -> Bools:
    """The standing assertions of a value that is not the given one."""
    rivals: Bools = attributes.alive & (attributes.value != NONE)
    rivals &= attributes.value != attributes.given[attributes.owner]
    return rivals
