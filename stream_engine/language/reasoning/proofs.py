"""What is certain in a canonical graph. "No" always means "not proved"."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from stream_engine.language.atoms import MERGED
from stream_engine.language.lowering import Conclusion
from stream_engine.language.printer import format_condition, format_expression
from stream_engine.language.reasoning.canonical import Arc, Canonical, Property, Walk
from stream_engine.language.reasoning.scopes import MatchScope, is_repeatable
from stream_engine.language.reasoning.timeline import TRIGGER_TIME, Gap, inconsistent
from stream_engine.language.reasoning.values import (
    MIRRORED,
    Bound,
    Slot,
    Test,
    as_test,
    compares,
    count_test,
    entails,
    membership_tests,
    passes,
)
from stream_engine.language.syntax import (
    And,
    Attribute,
    Compare,
    Condition,
    Constant,
    Count,
    Edge,
    Exists,
    Expression,
    HasLabel,
    In,
    IsNull,
    ModelCall,
    Or,
    Pattern,
    Rule,
    SameEntity,
    Variable,
    is_named,
)

_MAX_SUPPOSITIONS = 2
"""How deep "suppose that this subpattern matched" may nest."""


class Justification(NamedTuple):
    """The rules that a conclusion rests on, and what went wrong if it is a contradiction."""

    rules: tuple[Rule, ...] = ()
    reason: str = ""


class OutOfStepsError(Exception):
    """A question was too hard for its budget. Both satisfiability and implication are intractable in general."""


class Prover:
    """Answers questions about canonical graphs, in a bounded number of steps in all."""

    def __init__(self, steps: float) -> None:
        self.steps_left = steps
        self._suppositions = 0

    def spend(self, steps: float) -> None:
        self.steps_left -= steps
        if self.steps_left < 0:
            raise OutOfStepsError

    def contradiction(self, graph: Canonical) -> str | None:
        """Why no real graph is like this one."""
        if graph.flaw:
            return graph.flaw
        self.spend(len(graph.written))
        if (slot := graph.values.clash()) is not None:
            return _no_value_for(graph.written[slot], graph.conflict_free)
        denied: list[Condition] = [null for attribute, null in graph.missing.items() if graph.has(attribute)]
        denied += (term for (node, label), term in graph.lacking.items() if label in graph.nodes[node])
        denied += (term for left, right, term in graph.apart if graph.entities.shared(left, right))
        if denied:
            return f"`{format_condition(denied[0])}` is false whenever the rest matches"
        if graph.gaps and inconsistent([*graph.gaps, *_window_gaps(graph)]):
            return "its windows and comparisons of times exclude each other"
        for term, scope in graph.absences:
            if self._exists(graph, term.pattern, scope):
                return f"the subpattern that must be absent on line {term.place.line} matches whenever the rest does"
        return None

    def matches(self, graph: Canonical, pattern: Pattern, outer: MatchScope) -> Iterator[MatchScope]:
        """The ways in which `pattern` is sure to match. The graph must not change meanwhile."""
        paths = [edge for edge in pattern.edges if edge.repeat]
        for joined in self._join(graph, pattern.edges, dict(outer.bound), outer):
            for bound in self._place_nodes(graph, pattern, joined):
                scope = graph.with_lets(pattern, MatchScope(bound, outer.horizon_ms, outer.lets))
                if paths and not all(scope.options(path) <= graph.known for path in paths):
                    continue
                if pattern.where is None or self.holds(graph, pattern.where, scope):
                    yield scope

    def holds(self, graph: Canonical, condition: Condition, scope: MatchScope) -> bool:
        self.spend(1)
        if isinstance(condition, And):
            return all(self.holds(graph, term, scope) for term in condition.terms)
        condition = scope.resolved(condition)
        if scope.meaning(condition) in graph.known:
            return True
        match condition:
            case Or():
                return any(self.holds(graph, term, scope) for term in condition.terms)
            case Compare():
                return _compares(graph, condition, scope)
            case In(Constant() as constant, options, negated):
                return (constant in options) != negated
            case In(item, options) if options:
                return _passes(graph, item, scope, *membership_tests(condition))
            case HasLabel(var, labels, negated=True):
                return all((scope.bound[var], label) in graph.lacking for label in labels)
            case HasLabel(var, labels):
                return not graph.nodes[scope.bound[var]].isdisjoint(labels)
            case SameEntity(left, right, negated=False):
                return graph.entities.shared(scope.bound[left], scope.bound[right])
            case IsNull(Attribute() as attribute, negated=True):
                return graph.has(Property(scope.bound[attribute.var], attribute.name))
            case Exists(pattern, negated):
                return self._absent(graph, pattern, scope) if negated else self._exists(graph, pattern, scope)
            case Count():
                return self._counts(graph, condition, scope)
            case ModelCall(op=op) if op:
                return entails(graph.values.tests(scope.measured(condition)), as_test(op, condition.bound))
        return False

    def _exists(self, graph: Canonical, pattern: Pattern, scope: MatchScope) -> bool:
        return next(self.matches(graph, pattern, scope), None) is not None

    def _absent(self, graph: Canonical, pattern: Pattern, scope: MatchScope) -> bool:
        """Whether a match of `pattern` would be a contradiction."""
        if self._suppositions == _MAX_SUPPOSITIONS:
            return False
        self.spend(len(graph.nodes) + len(graph.edges))
        supposed = graph.copy()
        supposed.assume(pattern, scope)
        self._suppositions += 1
        try:
            return self.contradiction(supposed) is not None
        finally:
            self._suppositions -= 1

    def _counts(self, graph: Canonical, count: Count, scope: MatchScope) -> bool:
        goal, known = count_test(count), [Bound(">=", 0), *graph.values.tests(scope.measured(count))]
        return (
            entails(known, goal)
            or (entails([Bound(">=", 1), *known], goal) and self._exists(graph, count.pattern, scope))
            or (passes(0, goal) and self._absent(graph, count.pattern, scope))
        )

    def _join(
        self, graph: Canonical, edges: Sequence[Edge], bound: dict[str, int], outer: MatchScope
    ) -> Iterator[dict[str, int]]:
        if not edges:
            yield bound
            return
        edge = edges[0]
        span_ms = outer.span_ms(edge)
        self.spend(1 + len(graph.edges) // 8)
        if edge.repeat:
            found = self._walks(graph, edge, span_ms, bound.get(edge.src))
        else:
            arcs = ((number, arc) for number, arc in graph.edges.items() if _fits(arc, edge, span_ms))
            found = ((number, *ends) for number, arc in arcs for ends in _ends(arc, edge))
        for number, src, dst in found:
            if bound.get(edge.src, src) == src and bound.get(edge.dst, dst) == dst:
                extended = {**bound, edge.var: number, edge.src: src, edge.dst: dst}
                if extended[edge.src] == src:
                    yield from self._join(graph, edges[1:], extended, outer)

    def _walks(
        self, graph: Canonical, path: Edge, span_ms: tuple[float, float], start: int | None
    ) -> Iterator[tuple[int, int, int]]:
        """The number and the ends of each walk that a path is sure to match.

        One that only has to exist may be put together from several. Its number, which nothing reads, is its start's.
        """
        repeat = path.repeat
        assert repeat
        least, most = repeat.least, math.inf if repeat.most is None else repeat.most
        walks = {number: walk for number, walk in graph.walks.items() if _fits(walk.arc, path, span_ms)}
        if is_named(path.var) or repeat.in_order or repeat.simple or repeat.where:
            for number, (arc, shortest, longest) in walks.items():
                if arc.directed == path.directed and least <= shortest and longest <= most:
                    yield number, arc.src, arc.dst
            return
        parts = [*walks.values(), *(Walk(arc, 1, 1) for arc in graph.edges.values() if _fits(arc, path, span_ms))]
        parts = [part for part in parts if part.arc.directed or not path.directed]
        if not path.directed:
            parts += [part._replace(arc=part.arc._replace(src=part.arc.dst, dst=part.arc.src)) for part in parts]
        for first in graph.nodes if start is None else [start]:
            yield from ((first, first, last) for last in self._reached(first, parts, least, most))

    def _reached(self, start: int, parts: list[Walk], least: int, most: float) -> list[int]:
        """The nodes to which some of the parts lead by `least` to `most` edges, whatever their own lengths."""
        longest: dict[tuple[int, int], float] = {(start, 0): 0}
        states = [*longest]
        for node, shortest in states:
            self.spend(1 + len(parts) // 8)
            for part in parts:
                state, length = (part.arc.dst, min(shortest + part.least, least)), longest[node, shortest] + part.most
                if part.arc.src == node and length <= most and (state not in longest or length < longest[state]):
                    longest[state] = length
                    states.append(state)
        return [node for node, shortest in longest if shortest == least]

    def _place_nodes(self, graph: Canonical, pattern: Pattern, bound: dict[str, int]) -> Iterator[dict[str, int]]:
        """Check the labels of the nodes, and try every place for those that no edge has bound."""
        self.spend(1)
        if any(
            node.label and node.var in bound and node.label not in graph.nodes[bound[node.var]]
            for node in pattern.nodes
        ):
            return
        lone = next((node.var for node in pattern.nodes if node.var not in bound), None)
        if lone is None:
            yield bound
            return
        for number in graph.nodes:
            yield from self._place_nodes(graph, pattern, {**bound, lone: number})


def concludes(graph: Canonical, conclusion: Conclusion, scope: MatchScope) -> bool:
    """Whether drawing the conclusion would change nothing.

    A link must have been deduced. A given event of it is not enough, for the deduced edge would exist beside it.
    """
    relation, nodes, source = conclusion
    if relation is None:
        return False  # Violations of two denials are different records, so one denial never replaces another exactly.
    if relation == MERGED:
        return graph.entities.shared(*(scope.bound[var] for var in nodes))
    if graph.fact(conclusion, scope) in graph.deduced:
        return is_repeatable(conclusion)
    if relation.kind == "label":
        return False
    target = Attribute(nodes[0], relation.name)
    match source:
        case None:
            return graph.has(Property(scope.bound[target.var], target.name))
        case Constant(value):
            return _passes(graph, target, scope, as_test("=", value))
        case Attribute():
            pairs = ((left, right) for left in _slots(graph, target, scope) for right in _slots(graph, source, scope))
            return graph.conflict_free and any(
                graph.values.shared(left, right) or graph.values.related(left, "=", right) for left, right in pairs
            )
    return False


def _fits(arc: Arc, edge: Edge, span_ms: tuple[float, float]) -> bool:
    """Whether `edge` takes the arc's label and time."""
    has_label = not edge.labels or bool(arc.labels and arc.labels.issubset(edge.labels))
    return has_label and span_ms[0] <= arc.low_ms and arc.high_ms <= span_ms[1]


def _ends(arc: Arc, edge: Edge) -> list[tuple[int, int]]:
    """The nodes that the ends of `edge` may stand for, if it matches `arc`."""
    if arc.src == arc.dst:
        return [(arc.src, arc.dst)]
    if edge.src == edge.dst or (edge.directed and not arc.directed):
        return []
    return [(arc.src, arc.dst)] if edge.directed else [(arc.src, arc.dst), (arc.dst, arc.src)]


def _slots(graph: Canonical, expression: Expression, scope: MatchScope) -> tuple[Slot, ...]:
    return graph.slots.get(scope.meaning(expression), ())


def _passes(graph: Canonical, expression: Expression, scope: MatchScope, *goals: Test) -> bool:
    known = map(graph.values.tests, _slots(graph, expression, scope))
    return any(all(entails(tests, goal) for goal in goals) for tests in known)


def _compares(graph: Canonical, comparison: Compare, scope: MatchScope) -> bool:
    op = comparison.op
    match comparison.left, comparison.right:
        case Variable(left), Variable(right):
            one, other = scope.bound[left], scope.bound[right]
            return one == other if op == "=" else _differ(graph, one, other)
        case Constant(left_value), Constant(right_value):
            return compares(left_value, op, right_value)
        case side, Constant(value):
            return _passes(graph, side, scope, as_test(op, value))
        case Constant(value), side:
            return _passes(graph, side, scope, as_test(MIRRORED[op], value))
    return _related(graph, _slots(graph, comparison.left, scope), comparison, _slots(graph, comparison.right, scope))


def _related(graph: Canonical, lefts: Sequence[Slot], comparison: Compare, rights: Sequence[Slot]) -> bool:
    return any(graph.values.related(left, comparison.op, right) for left in lefts for right in rights)


def _differ(graph: Canonical, one: int, other: int) -> bool:
    """Whether two nodes, or two edges, cannot be the same."""
    if one in graph.edges:
        first, second = graph.edges[one], graph.edges[other]
        apart = first.high_ms < second.low_ms or second.high_ms < first.low_ms
        return apart or bool(first.labels and second.labels and first.labels.isdisjoint(second.labels))
    if any(
        (lacks, label) in graph.lacking for has, lacks in ((one, other), (other, one)) for label in graph.nodes[has]
    ):
        return True
    ids, other_ids = (graph.slots.get(Property(node, "id"), ()) for node in (one, other))
    return any(graph.values.related(left, "<>", right) for left in ids for right in other_ids)


def _window_gaps(graph: Canonical) -> Iterator[Gap]:
    for number, arc in graph.edges.items():
        yield Gap(number, TRIGGER_TIME, arc.high_ms)
        yield Gap(TRIGGER_TIME, number, -arc.low_ms)


def _no_value_for(written: Expression | Count | ModelCall, conflict_free: bool) -> str:
    if isinstance(written, Count):
        return f"no value of `COUNT({written.var})` passes its tests"
    if isinstance(written, ModelCall):
        return f"no score of `{written.model}` passes its tests"
    if not isinstance(written, Attribute):
        return f"no value of `{format_expression(written)}` passes its tests"
    if conflict_free:
        return f"`{written.name}` gets values that disagree"
    hint = " (an id is a string)" if written.name == "id" else ""
    return f"no value of `{format_expression(written)}` passes its tests{hint}"
