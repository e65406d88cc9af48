"""What the PREDICT and ALERT rules need of a history: which other rules, and which events around a trigger."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from stream_engine.arrays import FOREVER, TIMELESS
from stream_engine.language.atoms import ANY_LABEL, Relation
from stream_engine.language.lowering import lowered, relations
from stream_engine.language.strata import dependencies, feeding
from stream_engine.language.syntax import (
    DeduceRule,
    Link,
    PredictRule,
    Rule,
    RuleSet,
    TriggeredRule,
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
    """The rules without the DEDUCE rules that no prediction or alert depends on."""
    triggered = rules.triggered_rules
    names = {rule.name for rule in (*triggered, *feeding(rules, dependencies(rules, triggered)))}
    return replace(rules, rules=tuple(rule for rule in rules.rules if rule.name in names))


def relations_read(rule: Rule, rules: RuleSet) -> set[Relation]:
    """What a rule's pattern reads, and the attributes that its heads copy."""
    model_reads = rules.model_reads
    return {one for read in lowered(rule).reads for one in relations(read, model_reads)}


def has_lone_nodes(rules: RuleSet) -> bool:
    """Whether a rule matches a node with no edge, which any event at any time may have brought into the graph."""
    return bool(retention(rules).lone_nodes)


def unsliceable(rules: RuleSet) -> list[str]:
    """The rules with ONCE PER. Whether one of their alerts is left out can depend on all that came before."""
    return [rule.name for rule in rules.alert_rules if rule.once_per]


def reaches(rules: RuleSet) -> dict[str, TimeReach]:
    """The reach of each label that matters. The name of `ANY_LABEL` stands for every label."""
    found = {ANY_LABEL.name: EVERYTHING} if has_lone_nodes(rules) else {}
    for rule in rules.rules:
        if not isinstance(rule, DeduceRule):
            needed = list(_around_trigger(rule, rules))
        else:
            needed = [(name, EVERYTHING) for kind, name in relations_read(rule, rules) if kind == "label"]
        for label, reach in needed:
            found[label] = reach.joined(found.get(label, reach))
    return found


def _around_trigger(rule: TriggeredRule, rules: RuleSet) -> Iterator[tuple[str, TimeReach]]:
    if isinstance(rule, PredictRule) and isinstance(head := rule.head, Link):
        labels = rules.model_reads[head.model] if head.model else [head.label]
        yield from ((label, TimeReach(rule.low_ms, rule.high_ms)) for label in labels)
    for read in lowered(rule).reads:
        low_ms, high_ms = read.window or (None, 0)
        reach = TimeReach(TIMELESS if low_ms is None else low_ms, high_ms)
        yield from ((name, reach) for kind, name in relations(read, rules.model_reads) if kind == "label")
