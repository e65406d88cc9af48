"""What a record says, and the matches of rules that would make it so."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import msgspec

from stream_engine.arrays import FOREVER
from stream_engine.errors import InputError, did_you_mean
from stream_engine.language.lowering import lowered
from stream_engine.language.syntax import (
    And,
    Attribute,
    Compare,
    Deny,
    Pattern,
    PredictRule,
    Rule,
    RuleSet,
    Value,
    conjuncts,
    named_nodes,
)
from stream_engine.language.timing import horizon_ms
from stream_engine.questions.facts import Fact, Occurrence, Setting
from stream_engine.questions.matches import Match
from stream_engine.questions.view import View

ENDINGS = ("invalidated", "retracted", "cleared")


class _Fact(msgspec.Struct):
    src: str | None = None
    label: str | None = None
    dst: str | None = None
    node: str | None = None
    attr: str | None = None
    value: Value | msgspec.UnsetType | None = msgspec.UNSET


class _Record(msgspec.Struct):
    kind: Literal["association", "prediction", "violation"] | None = None
    fact: _Fact | None = None
    rule: str | None = None
    at: str | int | float | None = None
    match: dict[str, str] | None = None


@dataclass(frozen=True)
class NodeAttribute:
    """An attribute of a node, whatever its values."""

    node: str
    attr: str


@dataclass(frozen=True)
class Claim:
    """A record, or as much of one as the user gave. Only a violation of `FALSE` has no `fact`."""

    kind: str | None
    fact: Occurrence | Setting | NodeAttribute | None
    rule: str | None
    at_ms: int | None
    match: Mapping[str, str]


@dataclass(frozen=True)
class Way:
    """A way to derive something: by any match of `pattern` that extends `start`.

    The pattern is the rule's own, with one more comparison where its head copies a value.
    """

    rule: Rule
    pattern: Pattern
    start: Match


def read_claim(view: View, record: Mapping[str, Any]) -> Claim:
    try:
        parsed = msgspec.convert(record, _Record)
        msgspec.json.encode(parsed)  # Refuses lone surrogates.
    except (msgspec.ValidationError, UnicodeError) as error:
        raise InputError(f"This is not a record that can be explained: {error}.") from None
    if parsed.fact is None and (parsed.rule is None or parsed.kind not in (None, "violation")):
        raise InputError("A record to explain needs `fact`, or for a violation of FALSE, `rule` and `match`.")
    at_ms = None if parsed.at is None else view.times.read(parsed.at)
    kind = parsed.kind or (None if at_ms is None else "prediction")
    return Claim(kind, _fact(parsed.fact) if parsed.fact else None, parsed.rule, at_ms, parsed.match or {})


def _fact(fact: _Fact) -> Occurrence | Setting | NodeAttribute:
    if fact.src and fact.label and fact.dst and fact.label[0] != "\0":
        return Occurrence(fact.src, fact.label, fact.dst)
    if not (fact.node and fact.attr):
        raise InputError("A fact has `src`, `label` and `dst`, or else `node` and `attr`.")
    return (
        NodeAttribute(fact.node, fact.attr)
        if fact.value is msgspec.UNSET
        else Setting.of(fact.node, fact.attr, fact.value)
    )


def rule_named(view: View, name: str | None) -> Rule:
    rules = {rule.name: rule for rule in view.engine.rules.rules}
    if name not in rules:
        raise InputError(f"No rule `{name}` is in force.{did_you_mean(name or '', rules)}")
    return rules[name]


def sealed_after_ms(rules: RuleSet, claim: Claim) -> int:
    """The time that the watermark passes to seal a prediction. Anything else is never sealed."""
    rule = next((rule for rule in rules.predict_rules if rule.name == claim.rule), None)
    return FOREVER if rule is None or claim.at_ms is None else claim.at_ms + horizon_ms(rule)


def ways_to_deny(view: View, claim: Claim) -> list[Way]:
    rule = rule_named(view, claim.rule)
    if isinstance(rule, PredictRule) or Deny() not in rule.heads:
        raise InputError(f"Rule `{rule.name}` does not deduce FALSE. Give the `fact` to explain.")
    variables = named_nodes(rule.pattern)
    if unknown := sorted(claim.match.keys() - set(variables)):
        raise InputError(f"Rule `{rule.name}` has no node `{unknown[0]}`.{did_you_mean(unknown[0], variables)}")
    return [Way(rule, rule.pattern, Match(claim.match))]


def ways_to_predict(view: View, claim: Claim) -> list[Way]:
    rule = rule_named(view, claim.rule)
    if not isinstance(rule, PredictRule) or not isinstance(claim.fact, Occurrence | Setting):
        raise InputError(f"Rule `{rule.name}` predicts no such fact.")
    timing = Match(horizon_ms=horizon_ms(rule), at_ms=claim.at_ms)
    return list(_ways(rule, claim.fact, timing))


def ways_to_deduce(view: View, fact: Fact) -> Iterator[Way]:
    held = view.engine.uncovered()
    for rule in view.engine.rules.deduce_rules:
        if rule.name not in held:
            yield from _ways(rule, fact, Match())


def _ways(rule: Rule, fact: Fact, start: Match) -> Iterator[Way]:
    pattern = rule.pattern
    for relation, nodes, source in (head.conclusion for head in lowered(rule).heads):
        if isinstance(fact, Occurrence) and relation == ("label", fact.label):
            if fact.is_plain and (nodes[0] != nodes[1] or fact.src == fact.dst):
                yield Way(rule, pattern, replace(start, nodes={nodes[0]: fact.src, nodes[1]: fact.dst}))
        elif isinstance(fact, Setting) and relation == ("attribute", fact.attr):
            bound = replace(start, nodes={nodes[0]: fact.node})
            if isinstance(source, Attribute) and fact.value:
                where = And((*conjuncts(pattern.where), Compare("=", source, fact.value)))
                yield Way(rule, replace(pattern, where=where), bound)
            elif source == fact.value:
                yield Way(rule, pattern, bound)
