"""What the PREDICT rules need of a history: which other rules, and which events around a trigger."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from stream_engine.arrays import FOREVER, TIMELESS
from stream_engine.language.atoms import ANY_LABEL, EdgeAtom, Relation, reads
from stream_engine.language.lowering import lowered, relations
from stream_engine.language.strata import dependencies, feeding
from stream_engine.language.syntax import (
    Link,
    PredictRule,
    Rule,
    RuleSet,
)
from stream_engine.language.timing import retention


class TimeReach(NamedTuple):
    """The closed interval around t* in which events can matter."""

    low_ms: int
    high_ms: int

    def joined(self, other: "TimeReach") -> "TimeReach":
        return TimeReach(min(self.low_ms, other.low_ms), max(self.high_ms, other.high_ms))


EVERYTHING = TimeReach(TIMELESS, FOREVER)


def for_prediction(rules: RuleSet) -> RuleSet:
    """The rules without the DEDUCE rules that no prediction depends on."""
    names = {rule.name for rule in (*rules.predict_rules, *feeding(rules, dependencies(rules, rules.predict_rules)))}
    return replace(rules, rules=tuple(rule for rule in rules.rules if rule.name in names))


def relations_read(rule: Rule, rules: RuleSet) -> set[Relation]:
    """What a rule's pattern reads, and the attributes that its heads copy."""
    model_reads = rules.model_reads
    return {one for head in lowered(rule).heads for read in reads(head.body) for one in relations(read, model_reads)}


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
    for read in lowered(rule).reads:
        low_ms, high_ms = (read.atom.window if isinstance(read.atom, EdgeAtom) else None) or (None, 0)
        reach = TimeReach(TIMELESS if low_ms is None else low_ms, high_ms)
        yield from ((name, reach) for kind, name in relations(read, rules.model_reads) if kind == "label")
