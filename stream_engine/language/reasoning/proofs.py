"""What is certain in a canonical graph. "No" always means "not proved"."""

from collections.abc import Iterator, Sequence
from typing import assert_never

from stream_engine.language.lowering import Conclusion
from stream_engine.language.printer import format_condition
from stream_engine.language.reasoning.canonical import Arc, Canonical, Property, count_test
from stream_engine.language.reasoning.scopes import MatchScope
from stream_engine.language.reasoning.timeline import TRIGGER_TIME, Gap, inconsistent
from stream_engine.language.reasoning.values import (
    MIRRORED,
    Bound,
    OneOf,
    Slot,
    Test,
    as_test,
    compares,
    entails,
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
    In,
    IsNull,
    ModelCall,
    Or,
    Pattern,
    Variable,
)

_MAX_SUPPOSITIONS = 2
"""How deep "suppose that this subpattern matched" may nest."""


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
        for attribute, null in graph.missing.items():
            if graph.has(attribute):
                return f"`{format_condition(null)}` is false whenever the rest matches"
        if graph.gaps and inconsistent([*graph.gaps, *_window_gaps(graph)]):
            return "its windows and comparisons of times exclude each other"
        for term, scope in graph.absences:
            if self._exists(graph, term.pattern, scope):
                return f"the subpattern that must be absent on line {term.place.line} matches whenever the rest does"
        return None

    def matches(self, graph: Canonical, pattern: Pattern, outer: MatchScope) -> Iterator[MatchScope]:
        """The ways in which `pattern` is sure to match. The graph must not change meanwhile."""
        for joined in self._join(graph, pattern, pattern.edges, dict(outer.bound), outer):
            for bound in self._place_nodes(graph, pattern, joined):
                scope = MatchScope(bound, outer.horizon_ms)
                if pattern.where is None or self.holds(graph, pattern.where, scope):
                    yield scope

    def holds(self, graph: Canonical, condition: Condition, scope: MatchScope) -> bool:
        self.spend(1)
        if isinstance(condition, And):
            return all(self.holds(graph, term, scope) for term in condition.terms)
        if scope.meaning(condition) in graph.known:
            return True
        match condition:
            case Or():
                return any(self.holds(graph, term, scope) for term in condition.terms)
            case Compare():
                return _compares(graph, condition, scope)
            case In(Attribute() as attribute, options):
                return _passes(graph, attribute, OneOf(frozenset(options)), scope)
            case In(Constant() as constant, options):
                return constant in options
            case IsNull(attribute, negated=True):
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
        self, graph: Canonical, pattern: Pattern, edges: Sequence[Edge], bound: dict[str, int], outer: MatchScope
    ) -> Iterator[dict[str, int]]:
        if not edges:
            yield bound
            return
        edge = edges[0]
        low_ms, high_ms = outer.span_ms(edge)
        self.spend(1 + len(graph.edges) // 8)
        for number, arc in graph.edges.items():
            if edge.labels and not (arc.labels and arc.labels.issubset(edge.labels)):
                continue
            if arc.low_ms < low_ms or arc.high_ms > high_ms:
                continue
            for src, dst in _ends(arc, edge):
                if bound.get(edge.src, src) == src and bound.get(edge.dst, dst) == dst:
                    extended = {**bound, edge.var: number, edge.src: src, edge.dst: dst}
                    yield from self._join(graph, pattern, edges[1:], extended, outer)

    def _place_nodes(self, graph: Canonical, pattern: Pattern, bound: dict[str, int]) -> Iterator[dict[str, int]]:
        """Check the labels of the nodes, and try every place for those that no edge has bound."""
        self.spend(1)
        if any(
            node.label and node.var in bound and graph.nodes[bound[node.var]] != node.label for node in pattern.nodes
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
    if graph.fact(conclusion, scope) in graph.deduced:
        return True
    if relation.kind == "label":
        return False
    target = Attribute(nodes[0], relation.name)
    match source:
        case None:
            return graph.has(Property(scope.bound[target.var], target.name))
        case Constant(value):
            return _passes(graph, target, as_test("=", value), scope)
        case Attribute():
            pairs = ((left, right) for left in _slots(graph, target, scope) for right in _slots(graph, source, scope))
            return graph.conflict_free and any(
                graph.values.shared(left, right) or graph.values.related(left, "=", right) for left, right in pairs
            )
        case _:
            assert_never(source)


def _ends(arc: Arc, edge: Edge) -> list[tuple[int, int]]:
    """The nodes that the ends of `edge` may stand for, if it matches `arc`."""
    if arc.src == arc.dst:
        return [(arc.src, arc.dst)]
    if edge.src == edge.dst or (edge.directed and not arc.directed):
        return []
    return [(arc.src, arc.dst)] if edge.directed else [(arc.src, arc.dst), (arc.dst, arc.src)]


def _slots(graph: Canonical, attribute: Attribute, scope: MatchScope) -> tuple[Slot, ...]:
    return graph.slots.get(Property(scope.bound[attribute.var], attribute.name), ())


def _passes(graph: Canonical, attribute: Attribute, goal: Test, scope: MatchScope) -> bool:
    return any(entails(graph.values.tests(slot), goal) for slot in _slots(graph, attribute, scope))


def _compares(graph: Canonical, comparison: Compare, scope: MatchScope) -> bool:
    op = comparison.op
    match comparison.left, comparison.right:
        case Variable(left), Variable(right):
            one, other = scope.bound[left], scope.bound[right]
            return one == other if op == "=" else _differ(graph, one, other)
        case Constant(left_value), Constant(right_value):
            return compares(left_value, op, right_value)
        case Attribute() as attribute, Constant(value):
            return _passes(graph, attribute, as_test(op, value), scope)
        case Constant(value), Attribute() as attribute:
            return _passes(graph, attribute, as_test(MIRRORED[op], value), scope)
        case Attribute() as first, Attribute() as second:
            return _related(graph, _slots(graph, first, scope), comparison, _slots(graph, second, scope))
    return False


def _related(graph: Canonical, lefts: Sequence[Slot], comparison: Compare, rights: Sequence[Slot]) -> bool:
    return any(graph.values.related(left, comparison.op, right) for left in lefts for right in rights)


def _differ(graph: Canonical, one: int, other: int) -> bool:
    """Whether two nodes, or two edges, cannot be the same."""
    if one in graph.edges:
        first, second = graph.edges[one], graph.edges[other]
        apart = first.high_ms < second.low_ms or second.high_ms < first.low_ms
        return apart or bool(first.labels and second.labels and first.labels.isdisjoint(second.labels))
    if graph.nodes[one] and graph.nodes[other] and graph.nodes[one] != graph.nodes[other]:
        return True
    ids, other_ids = (graph.slots.get(Property(node, "id"), ()) for node in (one, other))
    return any(graph.values.related(left, "<>", right) for left in ids for right in other_ids)


def _window_gaps(graph: Canonical) -> Iterator[Gap]:
    for number, arc in graph.edges.items():
        yield Gap(number, TRIGGER_TIME, arc.high_ms)
        yield Gap(TRIGGER_TIME, number, -arc.low_ms)


def _no_value_for(written: Attribute | Count | ModelCall, conflict_free: bool) -> str:
    if isinstance(written, Count):
        return f"no value of `COUNT({written.var})` passes its tests"
    if isinstance(written, ModelCall):
        return f"no score of `{written.model}` passes its tests"
    if conflict_free:
        return f"`{written.name}` gets values that disagree"
    hint = " (an id is a string)" if written.name == "id" else ""
    return f"no value of `{written.var}.{written.name}` passes its tests{hint}"
