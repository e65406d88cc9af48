"""Checked rules to their lowered form, which strata, retention, plans and proofs all read."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, assert_never

from stream_engine.language import atoms, syntax, traversal
from stream_engine.language.atoms import ANY_LABEL, ENTITY, MERGED, SAME_AS, Atom, Body, Read, Relation
from stream_engine.language.bodies import BodyMaker, Keys, Scope, match_keys
from stream_engine.language.flow import tightened
from stream_engine.language.syntax import (
    AlertRule,
    Attribute,
    Combined,
    Constant,
    DeduceRule,
    Expression,
    Pattern,
    PredictRule,
    Rule,
    Value,
    Variable,
)


class Conclusion(NamedTuple):
    """One thing that each match gives: a link, an attribute's value, or with no relation, a violation or an alert."""

    relation: Relation | None
    nodes: tuple[str, ...]
    """The link's ends, the attribute's node, the nodes that tell violations apart; or an alert's trigger, the ends of
    that, and the nodes of its `ONCE PER`."""
    source: Expression | syntax.Link | syntax.Compare | None = None
    """Where an attribute's value comes from; with none, it only has to exist. Or a link with attributes or a model.
    Or a predicted comparison, whose `nodes` are those of its one or two attributes."""


class Combining(NamedTuple):
    """An aggregate of a head. Matches that agree in their value and in the keys of `per`, if any, give it one term."""

    function: syntax.Aggregator
    match: Keys
    per: tuple[Keys, ...]
    is_distinct: bool


class LoweredHead(NamedTuple):
    conclusion: Conclusion
    values: tuple[str, ...]
    """The variables of an attribute's value, of an edge's attributes, or of an alert's values."""
    body: Body
    """The rule's body, with the atoms that bind those."""
    constants: Mapping[str, Value | None]
    reads: tuple[Read, ...]
    terms: tuple[syntax.Syntax, ...]
    """What its counts and aggregates were made from."""
    names: tuple[str, ...] = ()
    """Those of an edge's attributes."""
    combined: tuple[Combining, ...] = ()
    """They belong to the last of the values."""

    @property
    def improves(self) -> bool:
        """Whether it has one `MIN` or `MAX`, so that a value rests on a single match."""
        return [one.function for one in self.combined] in (["MIN"], ["MAX"])


class LoweredPattern(NamedTuple):
    body: Body
    constants: Mapping[str, Value | None]
    values: tuple[str, ...] = ()
    """The variables of the expressions that it was lowered with."""


class LoweredRule(NamedTuple):
    heads: tuple[LoweredHead, ...]
    reads: tuple[Read, ...]
    """Those of all its heads, and the model that it predicts."""
    horizon_ms: int | None
    """The largest finite upper bound among the windows of a triggered rule."""


def lowered(rule: Rule) -> LoweredRule:
    """The lowered form of a rule, which is made once."""
    if not rule.memo:
        horizon_ms = None if isinstance(rule, DeduceRule) else _horizon_ms(rule)
        maker = BodyMaker(horizon_ms, horizon_ms is not None, getattr(rule, "cyclic", frozenset()))
        heads = _HeadMaker(maker, rule.pattern)
        found = dict.fromkeys(one for head in traversal.heads_of(rule) for one in conclusions(head, rule.pattern))
        made = (heads.alert(rule),) if isinstance(rule, AlertRule) else tuple(map(heads.head, found))
        reads = tuple(read for some in {id(head.reads): head.reads for head in made}.values() for read in some)
        if isinstance(rule, PredictRule) and isinstance(link := rule.head, syntax.Link) and link.model:
            reads += (Read(atoms.Scored(link.model, link.src, link.dst, link.label, None, 0.0, True), (), ()),)
        rule.memo.append(LoweredRule(made, reads, horizon_ms))
    form: LoweredRule = rule.memo[0]
    return form


def lower_pattern(
    pattern: Pattern,
    horizon_ms: int | None = None,
    *,
    around: Sequence[Iterable[str]] | None = None,
    values: Sequence[Expression] = (),
    cyclic: frozenset[tuple[str | None, str]] = frozenset(),
) -> LoweredPattern:
    """With a horizon it is part of a triggered rule. A subpattern has the nodes, edges and `LET` names `around` it.

    Each of `values` gets a variable, which may be missing. A `LET` and a path have their own names.
    """
    outer = Scope(*map(frozenset, around or ()))
    maker = BodyMaker(horizon_ms, horizon_ms is not None and around is None, cyclic)
    body, scope, names = maker.body(pattern, outer), outer.enter(pattern), [maker.variable() for _ in values]
    for value, name in zip(values, names, strict=True):
        body += tuple(maker.equal(value, name, scope, is_optional=True))
    return LoweredPattern(tightened(body), maker.constants, tuple(names))


def conclusions(head: syntax.Head, pattern: Pattern) -> list[Conclusion]:
    """What a head means."""

    def assertion(target: Attribute, source: Expression | None = None) -> Conclusion:
        return Conclusion(Relation("attribute", target.name), (target.var,), source)

    match head:
        case syntax.Link(src, label, dst):
            return [Conclusion(Relation("label", label), (src, dst), head if head.attrs or head.model else None)]
        case syntax.Require(target):
            return [assertion(target)]
        case syntax.Assign(target, Attribute() as other, False) if traversal.is_node_attribute(
            other, traversal.named_nodes(pattern)
        ):
            return [assertion(target, other), assertion(other, target), assertion(target), assertion(other)]
        case syntax.Assign(target, source):
            return [assertion(target, source)]
        case syntax.Compare():
            sides = list(traversal.find(head, Attribute))
            return [Conclusion(Relation("attribute", sides[0].name), tuple(side.var for side in sides), head)]
        case syntax.Merge(left, right):
            return [Conclusion(MERGED, (left, right)), _MEMBERSHIP]
        case syntax.Deny():
            return [Conclusion(None, tuple(sorted(traversal.named_nodes(pattern))))]
        case _:
            assert_never(head)


def relations(read: Read, model_reads: Mapping[str, frozenset[str]]) -> list[Relation]:
    """The labels and attributes behind a read."""
    match read.atom:
        case atoms.EdgeAtom(labels=labels) | atoms.PathAtom(labels=labels):
            return [Relation("label", label) for label in labels] or [ANY_LABEL]
        case atoms.ValueAtom(name=name):
            return [MERGED if name == ENTITY.name else Relation("attribute", name)]
        case atoms.Scored(model=model):
            return [Relation("label", label) for label in sorted(model_reads[model])]
        case atoms.NodeAtom() | atoms.Clocked():
            return []
        case _:
            assert_never(read.atom)


def _horizon_ms(rule: PredictRule | AlertRule) -> int:
    bounds = [window.high_ms or 0 for window in traversal.find(rule, syntax.Window)]
    return max([rule.high_ms if isinstance(rule, PredictRule) else 0, *bounds])


_MEMBERSHIP = Conclusion(SAME_AS, ("\1member of entity", "\1least"))
_NAMED: Body = atoms.ValueAtom(_MEMBERSHIP.nodes[0], ENTITY.name, "\1name"), atoms.IdAtom("\1least", "\1name")
MEMBERSHIP = LoweredHead(_MEMBERSHIP, (), _NAMED, {}, tuple(atoms.reads(_NAMED)), ())
"""The head that all rules which merge have in common."""


class _HeadMaker:
    def __init__(self, maker: BodyMaker, pattern: Pattern) -> None:
        self._maker, self._pattern, self._scope = maker, pattern, Scope().enter(pattern)
        self._body = tightened(maker.body(pattern, Scope()))
        self._reads = tuple(atoms.reads(self._body))

    def head(self, conclusion: Conclusion) -> LoweredHead:
        relation, nodes, source = conclusion
        if conclusion is _MEMBERSHIP:
            return MEMBERSHIP
        if relation == MERGED:
            return self._finish(conclusion, self._maker, [atoms.Same(nodes[0], nodes[1], False, True)])
        if isinstance(source, syntax.Link):
            attrs = sorted(source.attrs, key=lambda attr: isinstance(attr[1], Combined))
            head = self._computed(conclusion, [value for _, value in attrs], is_optional=True)
            return head._replace(names=tuple(name for name, _ in attrs))
        if relation is None or relation.kind == "label" or isinstance(source, syntax.Compare):
            return self._finish(conclusion, self._maker, [])
        if source is None or isinstance(source, Constant):
            constants = {**self._maker.constants, "\1head": source.value if source else None}
            return self._finish(conclusion, self._maker, [])._replace(values=("\1head",), constants=constants)
        return self._computed(conclusion, [source], is_optional=False)

    def alert(self, rule: AlertRule) -> LoweredHead:
        trigger = rule.pattern.edges[0]
        conclusion = Conclusion(None, (trigger.var, trigger.src, trigger.dst, *rule.once_per))
        return self._computed(conclusion, [value for _, value in rule.values], is_optional=True)

    def _computed(self, conclusion: Conclusion, values: Sequence[Expression], *, is_optional: bool) -> LoweredHead:
        """A group exists even if all its terms are missing. Under a single `MIN` or `MAX` it then gives nothing."""
        maker, fetches = self._maker.fork(), list[Atom]()
        variables = tuple(f"\1head{number}" for number in range(len(values)))
        combined = tuple(self._combining(value) for value in values if isinstance(value, Combined))
        improves = [one.function for one in combined] in (["MIN"], ["MAX"])
        for value, variable in zip(values, variables, strict=True):
            if isinstance(value, Combined):
                term = Constant(1) if value.term is None or isinstance(value.term, Variable) else value.term
                fetches += maker.equal(term, variable, self._scope, is_optional=not improves)
            else:
                fetches += maker.equal(value, variable, self._scope, is_optional=is_optional)
        return self._finish(conclusion, maker, fetches)._replace(values=variables, combined=combined)

    def _combining(self, value: Combined) -> Combining:
        per = [value.term.var] if isinstance(value.term, Variable) else value.per
        keys = (match_keys(self._pattern, per),) if per else (((), ()),) if value.distinct else ()
        return Combining(value.function, match_keys(self._pattern, ()), keys, value.distinct)

    def _finish(self, conclusion: Conclusion, maker: BodyMaker, more: list[Atom]) -> LoweredHead:
        body = tightened((*self._body, *more)) if more else self._body
        reads = tuple(atoms.reads(body)) if more else self._reads
        return LoweredHead(conclusion, (), body, maker.constants, reads, tuple(maker.terms))
