"""Checked rules to their lowered form, which strata, retention, plans and proofs all read."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple, assert_never

from stream_engine.language import atoms, syntax
from stream_engine.language.atoms import ANY_LABEL, AT, Atom, Body, Operand, Read, Relation, TimeSum
from stream_engine.language.syntax import Attribute, Constant, Pattern, PredictRule, Rule, Value, Variable


class Conclusion(NamedTuple):
    """One thing that each match gives: a link, a value of an attribute, or with no relation, a violation."""

    relation: Relation | None
    nodes: tuple[str, ...]
    """The link's ends, the attribute's node, or the nodes that tell violations apart."""
    source: Constant | Attribute | None = None
    """Where an attribute's value comes from. With none, the attribute only has to exist."""


class LoweredHead(NamedTuple):
    conclusion: Conclusion
    value: str | None
    """The variable of an attribute's value."""
    body: Body
    """The rule's body, with the atom that fetches that value."""
    constants: Mapping[str, Value | None]


class LoweredPattern(NamedTuple):
    body: Body
    constants: Mapping[str, Value | None]
    terms: tuple[syntax.Term, ...]
    """The conditions that its counts were made from."""


class LoweredRule(NamedTuple):
    pattern: LoweredPattern
    heads: tuple[LoweredHead, ...]
    reads: tuple[Read, ...]
    horizon_ms: int | None
    """The largest finite upper bound among the windows of a PREDICT rule."""


def lowered(rule: Rule) -> LoweredRule:
    """The lowered form of a rule, which is made once."""
    if not rule.memo:
        horizon_ms = _horizon_ms(rule) if isinstance(rule, PredictRule) else None
        lowering = _Lowering(horizon_ms, has_trigger=horizon_ms is not None)
        pattern = lowering.pattern(rule.pattern)
        written = (rule.head,) if isinstance(rule, PredictRule) else rule.heads
        found = dict.fromkeys(one for head in written for one in conclusions(head, rule.pattern))
        heads = tuple(lowering.head(one, rule.pattern, pattern) for one in found)
        rule.memo.append(LoweredRule(pattern, heads, tuple(atoms.reads(pattern.body)), horizon_ms))
    form: LoweredRule = rule.memo[0]
    return form


def lower_pattern(
    pattern: Pattern, horizon_ms: int | None = None, *, around: tuple[Iterable[str], Iterable[str]] | None = None
) -> LoweredPattern:
    """With a horizon it is part of a PREDICT rule. A subpattern has the nodes and the edges `around` it."""
    scope = _Scope(*map(frozenset, around)) if around else _Scope()
    return _Lowering(horizon_ms, has_trigger=horizon_ms is not None and around is None).pattern(pattern, scope)


def conclusions(head: syntax.Head, pattern: Pattern) -> list[Conclusion]:
    """What a head means."""

    def assertion(target: Attribute, source: Constant | Attribute | None = None) -> Conclusion:
        return Conclusion(Relation("attribute", target.name), (target.var,), source)

    match head:
        case syntax.Link(src, label, dst):
            return [Conclusion(Relation("label", label), (src, dst))]
        case syntax.Require(target):
            return [assertion(target)]
        case syntax.Assign(target, source):
            if isinstance(source, Attribute) and syntax.is_node_attribute(source, syntax.named_nodes(pattern)):
                return [assertion(target, source), assertion(source, target), assertion(target), assertion(source)]
            return [assertion(target, source)]
        case syntax.Deny():
            return [Conclusion(None, tuple(sorted(syntax.named_nodes(pattern))))]
        case _:
            assert_never(head)


def relations(read: Read, model_reads: Mapping[str, frozenset[str]]) -> list[Relation]:
    """The labels and attributes behind a read."""
    match read.atom:
        case atoms.EdgeAtom(labels=labels):
            return [Relation("label", label) for label in labels] or [ANY_LABEL]
        case atoms.ValueAtom(name=name):
            return [Relation("attribute", name)]
        case atoms.Scored(model=model):
            return [Relation("label", label) for label in sorted(model_reads[model])]
        case atoms.NodeAtom():
            return []
        case _:
            assert_never(read.atom)


def _horizon_ms(rule: PredictRule) -> int:
    windows = (edge.window for part in syntax.patterns(rule.pattern) for edge in part.edges if edge.window)
    return max([rule.high_ms, *(window.high_ms or 0 for window in windows)])


class _Scope(NamedTuple):
    nodes: frozenset[str] = frozenset()
    edges: frozenset[str] = frozenset()

    def enter(self, pattern: Pattern) -> "_Scope":
        nodes = self.nodes.union(node.var for node in pattern.nodes)
        return _Scope(nodes, self.edges.union(edge.var for edge in pattern.edges))


_OUTERMOST = _Scope()


class _Lowering:
    """Variables are numbered in the order of the text, so that rules of one shape get the same ones."""

    def __init__(self, horizon_ms: int | None, has_trigger: bool) -> None:
        self._horizon_ms, self._next_is_trigger = horizon_ms, has_trigger
        self._constants: dict[str, Value | None] = {}
        self._terms: list[syntax.Term] = []
        self._values = 0

    def pattern(self, pattern: Pattern, outer: _Scope = _OUTERMOST) -> LoweredPattern:
        return LoweredPattern(self._body(pattern, outer), self._constants, tuple(self._terms))

    def head(self, conclusion: Conclusion, pattern: Pattern, form: LoweredPattern) -> LoweredHead:
        value, source = "\1head", conclusion.source
        if conclusion.relation is None or conclusion.relation.kind == "label":
            return LoweredHead(conclusion, None, form.body, form.constants)
        if isinstance(source, Attribute):
            fetch = self._equal(source, value, _OUTERMOST.enter(pattern))
            return LoweredHead(conclusion, value, (*form.body, *fetch), form.constants)
        return LoweredHead(conclusion, value, form.body, {**form.constants, value: source.value if source else None})

    def _body(self, pattern: Pattern, outer: _Scope) -> Body:
        joined = outer.nodes.union(*((edge.src, edge.dst) for edge in pattern.edges))
        edges = [self._edge(edge) for edge in pattern.edges]
        nodes = [
            atoms.NodeAtom(node.var, node.label and self._constant(node.label))
            for node in pattern.nodes
            if node.label or node.var not in joined
        ]
        return (*edges, *nodes, *(self._condition(pattern.where, outer.enter(pattern)) if pattern.where else ()))

    def _edge(self, edge: syntax.Edge) -> Atom:
        is_trigger, self._next_is_trigger = self._next_is_trigger, False
        window = None
        if self._horizon_ms is not None:
            written = syntax.Window(0, 0) if is_trigger else edge.window or syntax.DEFAULT_WINDOW
            window = written.low_ms, self._horizon_ms if written.high_ms is None else written.high_ms
        return atoms.EdgeAtom(edge.var, edge.src, edge.dst, edge.labels, edge.directed, window, is_trigger)

    def _condition(self, condition: syntax.Condition, scope: _Scope) -> Iterator[Atom]:
        match condition:
            case syntax.And(terms):
                for term in terms:
                    yield from self._condition(term, scope)
            case syntax.Or(terms):
                options = tuple(tuple(self._condition(term, scope)) for term in terms)
                yield atoms.Either(options, self._shared([atom for option in options for atom in option], scope))
            case syntax.Compare():
                yield from self._comparison(condition, scope)
            case syntax.In(item, constants):
                yield from self._equal(item, value := self._variable(), scope)
                yield atoms.Among(value, constants)
            case syntax.IsNull(attribute, negated):
                present: Body = (atoms.ValueAtom(attribute.var, attribute.name, None),)
                if not syntax.is_node_attribute(attribute, scope.nodes):
                    present = tuple(self._equal(attribute, self._variable(), scope))
                yield from present if negated else [self._counted(condition, present, scope, None, "<", 1)]
            case syntax.Exists(pattern, negated):
                yield self._counted(condition, self._body(pattern, scope), scope, None, "<" if negated else ">=", 1)
            case syntax.Count(var, pattern, op, bound):
                yield self._counted(condition, self._body(pattern, scope), scope, var, op, bound)
            case syntax.ModelCall(model, left, right, label, comparison, score):
                yield atoms.Scored(model, left, right, label, comparison, score, self._horizon_ms is not None)
            case _:
                assert_never(condition)

    def _comparison(self, compare: syntax.Compare, scope: _Scope) -> Iterator[Atom]:
        op, left, right = compare.op, compare.left, compare.right
        if isinstance(left, Variable) and isinstance(right, Variable):
            yield atoms.Same(left.var, right.var, op == "=", left.var in scope.nodes)
        elif op != "=":
            fetches: list[Atom] = []
            sides = self._operand(left, scope, fetches), self._operand(right, scope, fetches)
            yield from (*fetches, atoms.Inequality(op, *sides))
        elif isinstance(left, Constant):
            yield from self._equal(right, self._constant(left.value), scope)
        elif isinstance(right, Constant):
            yield from self._equal(left, self._constant(right.value), scope)
        else:
            value = self._variable()
            yield from (*self._equal(left, value, scope), *self._equal(right, value, scope))

    def _equal(self, expression: syntax.Expression, value: str, scope: _Scope) -> list[Atom]:
        """Atoms that make `value` a value of the expression."""
        if isinstance(expression, Attribute):
            var, name = expression.var, expression.name
            if var in scope.nodes:
                return [atoms.IdAtom(var, value) if name == "id" else atoms.ValueAtom(var, name, value)]
            if name != "t":
                return [atoms.FieldAtom(var, name, value)]
        fetches: list[Atom] = []
        operand = self._operand(expression, scope, fetches)
        return [*fetches, atoms.Equation(value, operand)]

    def _operand(self, expression: syntax.Expression, scope: _Scope, fetches: list[Atom]) -> Operand:
        """An expression over variables. The atoms that bind them are added to `fetches`."""
        if (time := _time_sum(expression, scope)) and time.edges:
            return time
        match expression:
            case Constant(constant):
                return self._constant(constant)
            case Attribute():
                fetches += self._equal(expression, value := self._variable(), scope)
                return value
            case syntax.Arithmetic(op, left, right):
                return atoms.Operation(op, self._operand(left, scope, fetches), self._operand(right, scope, fetches))
            case Variable():
                raise AssertionError("The checks let a variable stand only beside another, in = and <>.")
            case _:
                assert_never(expression)

    def _counted(
        self, term: syntax.Term, body: Body, scope: _Scope, var: str | None, op: syntax.Comparison, bound: int
    ) -> Atom:
        self._terms.append(term)
        outer = self._shared(body, scope) | (scope.nodes & {var})
        return atoms.Counted(body, outer, var, op, bound, len(self._terms) - 1)

    def _shared(self, body: Iterable[Atom], scope: _Scope) -> frozenset[str]:
        used = frozenset[str]().union(*map(atoms.variables, body))
        return frozenset(v for v in used if v in scope.nodes or v in scope.edges or v in self._constants or v == AT)

    def _variable(self) -> str:
        self._values += 1
        return f"\1v{self._values}"

    def _constant(self, value: Value) -> str:
        name = f"\1c{len(self._constants)}"
        self._constants[name] = value
        return name


def _time_sum(expression: syntax.Expression, scope: _Scope) -> TimeSum | None:
    """The expression, if it only adds and subtracts times of edges and whole milliseconds."""
    if isinstance(expression, Attribute) and expression.name == "t" and expression.var in scope.edges:
        return TimeSum(((1, expression.var),))
    if isinstance(expression, Constant) and not isinstance(seconds := expression.value, str | bool):
        is_exact = abs(seconds) < 2**40 and round(seconds * 1000) / 1000 == seconds
        return TimeSum((), round(seconds * 1000)) if is_exact else None
    if not (isinstance(expression, syntax.Arithmetic) and expression.op in "+-"):
        return None
    left = _time_sum(expression.left, scope)
    right = left and _time_sum(expression.right, scope)
    if left is None or right is None:
        return None
    sign = 1 if expression.op == "+" else -1
    edges = (*left.edges, *((sign * factor, edge) for factor, edge in right.edges))
    return TimeSum(edges, left.offset_ms + sign * right.offset_ms)
