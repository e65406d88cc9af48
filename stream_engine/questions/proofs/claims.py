"""What a record says, and the matches of rules that would make it so."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import msgspec

from stream_engine.arrays import FOREVER
from stream_engine.core.store.graph import as_key
from stream_engine.errors import InputError, did_you_mean
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.language.atoms import MERGED
from stream_engine.language.syntax import AlertRule, PredictRule, Rule, RuleSet
from stream_engine.language.timing import seal_ms
from stream_engine.language.traversal import named_nodes
from stream_engine.questions.facts import (
    Comparison,
    Json,
    Occurrence,
    Predicted,
    Setting,
    Time,
    ValueJson,
    Verdict,
    ends_of,
)
from stream_engine.questions.view import View, predicted_fact
from stream_engine.questions.ways import Way, ways_of

ENDINGS = ("invalidated", "retracted", "cleared")


class _Fact(msgspec.Struct, omit_defaults=True):
    src: str | None = None
    label: str | None = None
    dst: str | None = None
    t: Time | None = None
    id: str | None = None
    attrs: dict[str, ValueJson] = {}
    node: str | None = None
    attr: str | None = None
    value: ValueJson | msgspec.UnsetType = msgspec.UNSET
    same: str | None = None
    op: str | None = None
    other: dict[str, str] | None = None
    model: str | None = None


class _Record(msgspec.Struct):
    kind: Literal["association", "prediction", "violation", "alert"] | None = None
    fact: _Fact | None = None
    rule: str | None = None
    at: Time | None = None
    match: dict[str, str] | None = None
    reason: str | None = None
    trigger: _Fact | None = None
    values: dict[str, ValueJson] | list[ValueJson] | None = None
    late: bool = False
    evidence: list[_Fact] | None = None
    evidence_count: int = 0


@dataclass(frozen=True)
class NodeAttribute:
    """An attribute of a node, whatever its values."""

    node: str
    attr: str


@dataclass(frozen=True)
class Alert:
    trigger: Occurrence
    values: Mapping[str, Any]
    is_late: bool
    evidence: list[tuple[Occurrence | Setting | NodeAttribute, Json]]
    """Each fact, and how the record has it."""
    evidence_count: int


@dataclass(frozen=True)
class Claim:
    """A record, or as much of one as the user gave. Only a violation of `FALSE` and a `divergence` have no `fact`."""

    kind: str | None
    fact: Predicted | NodeAttribute | Alert | None
    rule: str | None
    at_ms: int | None
    match: Mapping[str, str]


def read_claim(times: TimeFormat, record: Mapping[str, Any]) -> Claim:
    try:
        parsed = msgspec.convert(record, _Record)
        msgspec.json.encode(parsed)  # Refuses lone surrogates.
    except (msgspec.ValidationError, UnicodeError) as error:
        raise InputError(f"This is not a record that can be explained: {error}.") from None
    if parsed.kind == "alert" or parsed.trigger:
        alert = _alert(times, parsed)
        return Claim("alert", alert, parsed.rule, alert.trigger.t_ms, {})
    if parsed.fact is None and (parsed.rule is None or parsed.kind not in (None, "violation")):
        raise InputError("A record to explain needs `fact`, or for a violation of FALSE, `rule` and `match`.")
    at_ms = None if parsed.at is None else times.read(parsed.at)
    kind: str | None = parsed.kind or (None if at_ms is None else "prediction")
    if parsed.fact is None and parsed.reason == "diverges":
        kind = "divergence"
    return Claim(kind, _subject(parsed.fact) if parsed.fact else None, parsed.rule, at_ms, parsed.match or {})


def _subject(fact: _Fact) -> Predicted | NodeAttribute:
    found = _fact(fact)
    if isinstance(found, Occurrence):
        return Verdict(found.src, found.label, found.dst, fact.model) if fact.model else found
    if fact.op and fact.other:
        return Comparison(
            found.node, found.attr, fact.op, other=(fact.other.get("node", ""), fact.other.get("attr", ""))
        )
    return Comparison(found.node, found.attr, fact.op, found.key) if fact.op and isinstance(found, Setting) else found


def _fact(fact: _Fact) -> Occurrence | Setting | NodeAttribute:
    if fact.src and fact.label and fact.dst and fact.label[0] != "\0":
        return Occurrence.deduced(fact.src, fact.label, fact.dst, fact.attrs)
    if fact.node and fact.same:
        return Occurrence(fact.node, MERGED.name, fact.same)
    if not (fact.node and fact.attr):
        raise InputError("A fact has `src`, `label` and `dst`, or else `node` and `attr`.")
    return (
        NodeAttribute(fact.node, fact.attr)
        if fact.value is msgspec.UNSET
        else Setting.of(fact.node, fact.attr, fact.value)
    )


def _alert(times: TimeFormat, record: _Record) -> Alert:
    def occurring(fact: _Fact) -> Occurrence | Setting | NodeAttribute:
        found = _fact(fact)
        if isinstance(found, Occurrence) and fact.t is not None:
            found = replace(found, t_ms=times.read(fact.t), attrs=())
        return replace(found, id=fact.id, attrs=()) if isinstance(found, Occurrence) and fact.id else found

    trigger = occurring(record.trigger) if record.trigger and record.trigger.t is not None else None
    if not (isinstance(trigger, Occurrence) and record.rule and isinstance(record.values, dict)):
        raise InputError("An alert to explain needs `rule`, `values`, and a `trigger` that is an edge with its `t`.")
    evidence = [(occurring(fact), msgspec.to_builtins(fact)) for fact in record.evidence or ()]
    return Alert(trigger, record.values, record.late, evidence, max(record.evidence_count, len(evidence)))


def rule_named(view: View, name: str | None) -> Rule:
    rules = {rule.name: rule for rule in view.engine.rules.rules}
    if name not in rules:
        raise InputError(f"No rule `{name}` is in force.{did_you_mean(name or '', rules)}")
    return rules[name]


def sealed_after_ms(rules: RuleSet, claim: Claim) -> int:
    """The time that the watermark passes to seal a prediction or an alert. A late alert has none, like all else."""
    rule = next((rule for rule in rules.triggered_rules if rule.name == claim.rule), None)
    is_late = isinstance(claim.fact, Alert) and claim.fact.is_late
    return FOREVER if rule is None or claim.at_ms is None or is_late else claim.at_ms + seal_ms(rule)


def ways_to_deny(view: View, claim: Claim) -> list[Way]:
    rule = rule_named(view, claim.rule)
    ways = [] if isinstance(rule, AlertRule) else [way for way in ways_of(rule) if way.conclusion.relation is None]
    if not ways:
        raise InputError(f"Rule `{rule.name}` does not deduce FALSE. Give the `fact` to explain.")
    variables = named_nodes(rule.pattern)
    if unknown := sorted(claim.match.keys() - set(variables)):
        raise InputError(f"Rule `{rule.name}` has no node `{unknown[0]}`.{did_you_mean(unknown[0], variables)}")
    return [replace(way, start=replace(way.start, nodes=claim.match)) for way in ways]


def ways_to_predict(view: View, claim: Claim) -> list[Way]:
    rule = rule_named(view, claim.rule)
    if not isinstance(rule, PredictRule) or not isinstance(claim.fact, Predicted):
        raise InputError(f"Rule `{rule.name}` predicts no such fact.")
    way, (src, dst) = ways_of(rule)[0], ends_of(claim.fact)
    first, last = way.conclusion.nodes[0], way.conclusion.nodes[-1]
    if predicted_fact(rule, src, dst) != claim.fact or (first == last and src != dst):
        return []
    return [replace(way, start=replace(way.start, nodes={first: src, last: dst}, at_ms=claim.at_ms))]


def way_to_alert(view: View, name: str | None, alert: Alert) -> Way:
    rule = rule_named(view, name)
    if not isinstance(rule, AlertRule) or alert.values.keys() != dict(rule.values).keys():
        raise InputError(f"Rule `{rule.name}` raises no alert with these values. Give the record as it was published.")
    way = ways_of(rule)[0]
    start = replace(way.start, edges={rule.pattern.edges[0].var: alert.trigger}, at_ms=alert.trigger.t_ms)
    return replace(way, start=start, wanted=tuple(as_key(alert.values[name]) for name, _ in way.values))
