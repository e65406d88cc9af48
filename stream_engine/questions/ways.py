"""The ways in which rules give their results: one for each thing that a head concludes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from stream_engine.core.store.graph import as_key, as_value
from stream_engine.language.atoms import ANY_LABEL, Relation
from stream_engine.language.lowering import MEMBERSHIP, Conclusion, lowered
from stream_engine.language.syntax import AlertRule, Combined, Compare, Constant, DeduceRule, Expression, Link, Rule
from stream_engine.language.timing import horizon_ms
from stream_engine.questions.facts import Key, Occurrence, Setting, relation_of
from stream_engine.questions.matches import Match, matches
from stream_engine.questions.terms import term_keys, term_of
from stream_engine.questions.view import View


@dataclass(frozen=True)
class Way:
    """Any match of the rule that extends `start`, and in which the first of the `values` are the `wanted`.

    The values are those of an attribute, of an edge's attributes or of an alert. The combined ones come last.
    """

    rule: Rule
    conclusion: Conclusion
    start: Match
    values: tuple[tuple[str, Expression], ...] = ()
    wanted: tuple[Key, ...] = ()

    @staticmethod
    def of(rule: Rule, conclusion: Conclusion) -> "Way":
        relation, _, source = conclusion
        values: tuple[tuple[str, Expression], ...] = rule.values if isinstance(rule, AlertRule) else ()
        if isinstance(source, Link):
            values = tuple(sorted(source.attrs, key=lambda pair: isinstance(pair[1], Combined)))
        elif relation and source and not isinstance(source, Compare):
            values = ((relation.name, source),)
        return Way(
            rule, conclusion, Match(horizon_ms=None if isinstance(rule, DeduceRule) else horizon_ms(rule)), values
        )

    @property
    def combined(self) -> dict[str, Combined]:
        return {name: value for name, value in self.values if isinstance(value, Combined)}

    @property
    def cyclic(self) -> frozenset[tuple[str | None, str]]:
        return self.rule.cyclic if isinstance(self.rule, DeduceRule) else frozenset()

    @property
    def keys(self) -> int:
        """The number of values that are not combined."""
        return len(self.values) - len(self.combined)

    @property
    def is_total(self) -> bool:
        """Whether its result rests on all the matches of a group, and not on the best."""
        return [one.function for one in self.combined.values()] not in ([], ["MIN"], ["MAX"])

    @property
    def terms(self) -> list[Expression]:
        """What a match has the values of."""
        return [term_of(value) if isinstance(value, Combined) else value for _, value in self.values]

    def matches(self, view: View, distinct: Sequence[str] | None = None) -> Iterator[Match]:
        pattern, cyclic = self.rule.pattern, self.cyclic
        return matches(view, pattern, self.start, distinct, values=self.terms, wanted=self.wanted, cyclic=cyclic)

    def identities(self, match: Match) -> Iterator[tuple[str, object, Key]]:
        """Each combined value to which a match gives a term, what tells that from other terms, and the term."""
        for (name, value), term in zip(self.combined.items(), match.values[self.keys :], strict=True):
            if term is not None:
                source = None if value.distinct else (self.rule.name, self.conclusion)
                yield name, (name, source, match.binding(term_keys(value, self.rule.pattern)), term), term

    def fact(self, match: Match, values: Sequence[Key]) -> Occurrence | Setting | None:
        """What it concludes from a match, with these values."""
        relation, nodes, _ = self.conclusion
        assert relation is not None
        first, last = match.nodes[nodes[0]], match.nodes[nodes[-1]]
        if relation.kind == "label":
            attrs = {name: as_value(value) for (name, _), value in zip(self.values, values, strict=True)}
            return Occurrence.deduced(first, relation.name, last, attrs)
        return None if None in values else Setting.of(first, relation.name, as_value(values[0]) if values else None)

    def to(self, fact: Occurrence | Setting) -> "Way | None":
        """The way narrowed to the matches that give a fact of its relation, or terms of it; if there can be any."""
        _, nodes, source = self.conclusion
        if isinstance(fact, Occurrence):
            attrs, ends = dict(fact.attrs), {nodes[0]: fact.src, nodes[1]: fact.dst}
            wanted = tuple(attrs.pop(name, None) for name, _ in self.values)
            fits = fact.is_plain and not attrs and ends[nodes[0]] == fact.src
            fits &= not self.combined or any(value is not None for value in wanted[self.keys :])
        else:
            wanted, ends = (fact.key,) * fact.has_value, {nodes[0]: fact.node}
            fits = as_key(source.value) == fact.key if isinstance(source, Constant) else bool(source) == fact.has_value
        way = replace(self, start=replace(self.start, nodes=ends), wanted=wanted)
        return None if not fits else way.whole_group() if self.is_total else way

    def whole_group(self) -> "Way":
        """With any terms for its combined values."""
        return replace(self, wanted=self.wanted[: self.keys])


def ways_of(rule: Rule) -> list[Way]:
    """The `same_as` of a merge has none: it follows from the merges."""
    return [Way.of(rule, head.conclusion) for head in lowered(rule).heads if head is not MEMBERSHIP]


def ways_in_force(view: View, relation: Relation) -> list[Way]:
    """Those that deduce a label or an attribute. `ANY_LABEL` stands for every label."""
    held = view.engine.uncovered()
    return [
        Way.of(rule, head.conclusion)
        for rule in view.engine.rules.deduce_rules
        for head in lowered(rule).heads
        if (own := head.conclusion.relation) == relation or (relation == ANY_LABEL and own and own.kind == "label")
        if head is not MEMBERSHIP and rule.name not in held
    ]


def ways_to_deduce(view: View, fact: Occurrence | Setting) -> list[Way]:
    return [found for way in ways_in_force(view, relation_of(fact)) if (found := way.to(fact))]
