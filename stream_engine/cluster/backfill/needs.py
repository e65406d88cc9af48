"""What the PREDICT rules need of a history: which other rules, and which events around a trigger."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from stream_engine.arrays import FOREVER, TIMELESS
from stream_engine.language.strata import ANY_LABEL, Relation, reads, writes
from stream_engine.language.syntax import DeduceRule, Link, ModelCall, PredictRule, Rule, RuleSet, patterns, terms
from stream_engine.language.timing import DEFAULT_WINDOW, horizon_ms, retention


class TimeReach(NamedTuple):
    """The closed interval around t* in which events can matter."""

    low_ms: int
    high_ms: int

    def joined(self, other: "TimeReach") -> "TimeReach":
        return TimeReach(min(self.low_ms, other.low_ms), max(self.high_ms, other.high_ms))


EVERYTHING = TimeReach(TIMELESS, FOREVER)


def for_prediction(rules: RuleSet) -> RuleSet:
    """The rules without the DEDUCE rules that no prediction depends on."""
    kept: list[Rule] = []
    read: set[Relation] = set()
    added: list[Rule] = [*rules.predict_rules]
    others = rules.deduce_rules
    while added:
        kept += added
        read.update(relation for rule in added for relation in relations_read(rule, rules))
        added = [rule for rule in others if _feeds(rule, read)]
        others = [rule for rule in others if not _feeds(rule, read)]
    names = {rule.name for rule in kept}
    return replace(rules, rules=tuple(rule for rule in rules.rules if rule.name in names))


def relations_read(rule: Rule, rules: RuleSet) -> set[Relation]:
    """What a rule's pattern reads, and the attributes that its heads copy."""
    found = {relation for relation, _ in reads(rule.pattern, {model.name: model.reads for model in rules.models})}
    if isinstance(rule, DeduceRule):
        found.update(*(written for head in rule.heads if len(written := writes(head, rule.pattern)) > 1))
    return found


def _feeds(rule: DeduceRule, read: set[Relation]) -> bool:
    written = (relation for head in rule.heads for relation in writes(head, rule.pattern))
    return any(relation in read or (relation.kind == "label" and ANY_LABEL in read) for relation in written)


def has_lone_nodes(rules: RuleSet) -> bool:
    """Whether a rule matches a node with no edge, which any event at any time may have brought into the graph."""
    return bool(retention(rules).lone_nodes)


def reaches(rules: RuleSet) -> dict[str, TimeReach]:
    """The reach of each label that matters. The name of `ANY_LABEL` stands for every label."""
    found = {ANY_LABEL.name: EVERYTHING} if has_lone_nodes(rules) else {}
    for rule in rules.rules:
        if isinstance(rule, PredictRule):
            needed = list(_around_trigger(rule, rules))
        else:
            needed = [(name, EVERYTHING) for kind, name in relations_read(rule, rules) if kind == "label"]
        for label, reach in needed:
            found[label] = reach.joined(found.get(label, reach))
    return found


def _around_trigger(rule: PredictRule, rules: RuleSet) -> Iterator[tuple[str, TimeReach]]:
    if isinstance(rule.head, Link):
        yield rule.head.label, TimeReach(rule.low_ms, rule.high_ms)
    for pattern in patterns(rule.pattern):
        for edge in pattern.edges:
            window = edge.window or DEFAULT_WINDOW
            low_ms = 0 if edge is rule.pattern.edges[0] else TIMELESS if window.low_ms is None else window.low_ms
            high_ms = horizon_ms(rule) if window.high_ms is None else window.high_ms
            yield from ((label, TimeReach(low_ms, high_ms)) for label in edge.labels or [ANY_LABEL.name])
        called = {term.model for term in terms(pattern.where) if isinstance(term, ModelCall)}
        for model in rules.models:
            yield from ((label, TimeReach(TIMELESS, 0)) for label in model.reads if model.name in called)
