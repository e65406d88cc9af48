"""Matching by backtracking. A binding maps node variables to ids, and edge variables to occurrences."""

import operator
from fractions import Fraction
from itertools import product
from math import isfinite

from stream_engine.language import syntax
from tests.reference.graph import Occurrence, typed

COMPARISONS = {
    "=": operator.eq,
    "<>": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
OPERATIONS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


class Matcher:
    """Matches patterns in a world. Windows apply only if it has a trigger time."""

    def __init__(self, world, at_ms=None, horizon_ms=None):
        self.world, self.at_ms, self.horizon_ms = world, at_ms, horizon_ms

    def matches(self, pattern, binding):
        for joined in self._bind_edges(pattern.edges, binding):
            for full in self._bind_nodes(pattern.nodes, joined):
                if pattern.where is None or self.holds(pattern.where, full):
                    yield full

    def _bind_edges(self, edges, binding):
        if not edges:
            yield binding
            return
        edge = edges[0]
        for found in self.world.edges(edge.labels):
            if binding.get(edge.var, found) != found or not self._in_window(found, edge.window):
                continue
            ways = [(found.src, found.dst)] if edge.directed else [(found.src, found.dst), (found.dst, found.src)]
            for src, dst in ways:
                wider = {**binding, edge.var: found}
                if wider.setdefault(edge.src, src) == src and wider.setdefault(edge.dst, dst) == dst:
                    yield from self._bind_edges(edges[1:], wider)

    def _bind_nodes(self, nodes, binding):
        if not nodes:
            yield binding
            return
        node, labels = nodes[0], self.world.given.labels
        for found in [binding[node.var]] if node.var in binding else labels:
            if found in labels and node.label in (None, labels[found]):
                yield from self._bind_nodes(nodes[1:], {**binding, node.var: found})

    def _in_window(self, edge, window):
        if self.at_ms is None:
            return True
        low_ms, high_ms = (window.low_ms, window.high_ms) if window else (None, 0)
        if edge.t_ms is None:
            return low_ms is None
        offset_ms = edge.t_ms - self.at_ms
        return (low_ms is None or low_ms <= offset_ms) and offset_ms <= (
            self.horizon_ms if high_ms is None else high_ms
        )

    def holds(self, condition, binding):
        match condition:
            case syntax.And(terms):
                return all(self.holds(term, binding) for term in terms)
            case syntax.Or(terms):
                return any(self.holds(term, binding) for term in terms)
            case syntax.Compare(op, syntax.Variable(left), syntax.Variable(right)):
                return COMPARISONS[op](binding[left], binding[right])
            case syntax.Compare(op, left, right):
                pairs = product(self.values(left, binding), self.values(right, binding))
                return any(compare(op, *pair) for pair in pairs)
            case syntax.In(item, options):
                return any(self.holds(syntax.Compare("=", item, option), binding) for option in options)
            case syntax.IsNull(attribute, negated):
                return self._exists(attribute, binding) == negated
            case syntax.Exists(pattern, negated):
                return any(True for _ in self.matches(pattern, binding)) != negated
            case syntax.Count(_, _, op, bound):
                return COMPARISONS[op](self.count(condition, binding), bound)
            case syntax.ModelCall(name, left, right, label, op, bound):
                model = self.world.models[name]
                score = model.score(self.world, binding[left], binding[right], label, self.at_ms)
                return score is not None and (COMPARISONS[op](score, bound) if op else score >= model.threshold)
        raise TypeError(condition)

    def count(self, term, binding):
        return len({found[term.var] for found in self.matches(term.pattern, binding)})

    def _exists(self, attribute, binding):
        return bool(self.values(attribute, binding)) or self.world.has(binding[attribute.var], attribute.name)

    def values(self, expression, binding):
        """Every value of an expression. Times are fractions, so that their sums and differences are exact."""
        match expression:
            case syntax.Constant(value):
                return [value]
            case syntax.Arithmetic(op, left, right):
                pairs = product(self.values(left, binding), self.values(right, binding))
                return [result for pair in pairs if (result := calculate(op, *pair)) is not None]
            case syntax.Attribute(var, name) if isinstance(binding[var], Occurrence):
                edge = binding[var]
                seconds = None if edge.t_ms is None else Fraction(edge.t_ms, 1000)
                value = {**self.world.given.edges.get(edge, {}), "id": edge.id, "t": seconds}.get(name)
                return [] if value is None else [whole(value)]
            case syntax.Attribute(var, "id"):
                return [binding[var]]
            case syntax.Attribute(var, name):
                return [whole(found.value) for found in self.world.values(binding[var], name)]
        raise TypeError(expression)


def is_number(value):
    return not isinstance(value, str | bool)


def whole(value):
    """A stored 1.0 is the integer 1."""
    return int(value) if isinstance(value, float) and value.is_integer() and -(2**63) <= value < 2**63 else value


def plain(value):
    return float(value) if isinstance(value, Fraction) else value


def calculate(op, left, right):
    if not (is_number(left) and is_number(right)) or (op == "/" and right == 0):
        return None
    if op in "+-" and Fraction in (type(left), type(right)):
        return OPERATIONS[op](Fraction(str(left)), Fraction(str(right)))
    result = OPERATIONS[op](plain(left), plain(right))
    return result if (isfinite(result) if isinstance(result, float) else -(2**63) <= result < 2**63) else None


def compare(op, left, right):
    left, right = plain(left), plain(right)
    if op in ("=", "<>"):
        return COMPARISONS[op](typed(left), typed(right))
    ordered = (is_number(left) and is_number(right)) or (isinstance(left, str) and isinstance(right, str))
    return ordered and COMPARISONS[op](left, right)


def shown(binding):
    """The part of a binding that a record shows as its `match`, in a form that can be hashed."""
    return frozenset((var, node) for var, node in binding.items() if syntax.is_named(var) and isinstance(node, str))
