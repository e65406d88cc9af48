"""Matching by backtracking. A binding maps variables to node ids, edges and walks, and has the values of LETs."""

from itertools import product

from stream_engine.language import syntax
from tests.reference.expressions import Bound, Evaluator, let_key
from tests.reference.functions import contains
from tests.reference.paths import Walk, ends, walks
from tests.reference.values import COMPARISONS, compare


class Matcher(Evaluator):
    """Matches patterns in a world. Windows apply only if it has a trigger time."""

    def __init__(self, world, at_ms=None, horizon_ms=None, cyclic=()):
        self.world, self.at_ms, self.horizon_ms, self.cyclic = world, at_ms, horizon_ms, cyclic

    def matches(self, pattern, binding):
        guarded = [edge for edge in pattern.edges if edge.repeat and edge.repeat.where]
        for joined in self._bind_edges(pattern.edges, binding):
            for placed in self._bind_nodes(pattern.nodes, joined):
                if all(self._each_edge_passes(path, placed) for path in guarded):
                    for full in self._bind_lets(pattern.lets, placed):
                        if pattern.where is None or self.holds(pattern.where, full):
                            yield full

    def _bind_edges(self, edges, binding):
        if not edges:
            yield binding
            return
        edge = edges[0]
        for src, found, dst in self._paths(edge, binding) if edge.repeat else self._steps(edge, binding.get(edge.src)):
            if binding.get(edge.var, found) == found:
                wider = {**binding} if found is None else {**binding, edge.var: found}
                if wider.setdefault(edge.src, src) == src and wider.setdefault(edge.dst, dst) == dst:
                    yield from self._bind_edges(edges[1:], wider)

    def _steps(self, edge, start):
        """Each way to take one edge, from `start` if that is not `None`."""
        for found in self.world.edges(edge.labels):
            if start in (None, found.src, found.dst) and self._in_window(found, edge.window):
                if start in (None, found.src):
                    yield found.src, found, found.dst
                if start in (None, found.dst) and not edge.directed and found.src != found.dst:
                    yield found.dst, found, found.src

    def _paths(self, path, binding):
        def steps_from(node):
            return self._steps(path, node)

        for start in [binding[path.src]] if path.src in binding else self.world.given.labels:
            if path.is_pairwise:
                yield from ((start, None, end) for end in ends(start, path.repeat, steps_from))
            else:
                yield from ((start, walk, walk.nodes[-1]) for walk in walks(Walk((start,)), path.repeat, steps_from))

    def _each_edge_passes(self, path, binding):
        return all(self.holds(path.repeat.where, {**binding, path.var: edge}) for edge in binding[path.var].edges)

    def _bind_nodes(self, nodes, binding):
        if not nodes:
            yield binding
            return
        node, given = nodes[0], self.world.given
        for found in [binding[node.var]] if node.var in binding else given.labels:
            if found in given.labels and (node.label is None or given.has_label(found, node.label)):
                yield from self._bind_nodes(nodes[1:], {**binding, node.var: found})

    def _bind_lets(self, lets, binding):
        if not lets:
            yield binding
            return
        for value in self.choices(lets[0].value, binding):
            bound = Bound(value, self.is_cyclic(lets[0].value, binding))
            yield from self._bind_lets(lets[1:], {**binding, let_key(lets[0].name): bound})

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
                return any(compare(op, *pair) for pair in self._pairs(left, right, binding))
            case syntax.In(item, options, negated):
                values = self.values(item, binding)
                return any(any(compare("=", value, one.value) for one in options) != negated for value in values)
            case syntax.Contains(op, left, right, negated):
                return any(contains(op, *pair) is (not negated) for pair in self._pairs(left, right, binding))
            case syntax.IsNull(item, negated):
                return self._exists(item, binding) == negated
            case syntax.HasLabel(var, labels, negated):
                return any(self.world.given.has_label(binding[var], label) for label in labels) != negated
            case syntax.SameEntity(left, right, negated):
                return (self.world.entity(binding[left]) == self.world.entity(binding[right])) != negated
            case syntax.Exists(pattern, negated):
                return any(True for _ in self.matches(pattern, binding)) != negated
            case syntax.Count(_, _, op, bound):
                return COMPARISONS[op](self.count(condition, binding), bound)
            case syntax.ModelCall(name, left, right, label, op, bound, negated):
                model = self.world.models[name]
                score = model.score(self.world, binding[left], binding[right], label, self.at_ms)
                if score is None:
                    return False
                return COMPARISONS[op](score, bound) if op else (score >= model.threshold) != negated
        raise TypeError(condition)

    def count(self, term, binding):
        return len({found[term.var] for found in self.matches(term.pattern, binding)})

    def _pairs(self, left, right, binding):
        return product(self.values(left, binding), self.values(right, binding))

    def _exists(self, item, binding):
        is_asserted = isinstance(item, syntax.Attribute) and self.world.has(binding[item.var], item.name)
        return is_asserted or bool(self.values(item, binding))


def shown(binding):
    """The part of a binding that a record shows as its `match`, in a form that can be hashed."""
    return frozenset((var, node) for var, node in binding.items() if syntax.is_named(var) and isinstance(node, str))
