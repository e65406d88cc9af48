"""Findings that are likely mistakes: patterns that explode, and windows or statements that miss their aim."""

from collections.abc import Iterator

from stream_engine.errors import did_you_mean
from stream_engine.language.literals import write_duration
from stream_engine.language.reasoning.colons import missing_colons
from stream_engine.language.reasoning.findings import Finding, listing
from stream_engine.language.reasoning.joins import cross_products, hubs
from stream_engine.language.reasoning.labels import called_models, deduced_labels, is_trigger, needs_events
from stream_engine.language.reasoning.totals import doubled_terms
from stream_engine.language.syntax import (
    DEFAULT_WINDOW,
    AlertRule,
    Arithmetic,
    Constant,
    Edge,
    Link,
    Place,
    Rule,
    RuleSet,
)
from stream_engine.language.timing import seal_ms
from stream_engine.language.traversal import find

_MOST_HINTS = 100
"""Finding the nearest name reads all the others."""


def hazards(rules: RuleSet) -> list[Finding]:
    of_file = deduced_windows, _short_keeps, _unused, _never_sent, missing_colons, doubled_terms
    findings = [finding for look in of_file for finding in look(rules)]
    findings += (one for rule in rules.rules for look in (cross_products, hubs, _added_texts) for one in look(rule))
    return sorted(findings)


def deduced_windows(rules: RuleSet) -> Iterator[Finding]:
    """Deduced edges are timeless, so a trigger, a window with a start or a path in order never matches one."""
    deduced = deduced_labels(rules)
    for rule in rules.rules if deduced else ():
        for edge in find(rule, Edge):
            labels = needs_events(edge, rule) and listing(f":{label}" for label in edge.labels if label in deduced)
            if not labels:
                continue
            if is_trigger(edge, rule):
                text = f"Only given events trigger rule `{rule.name}`; deduced {labels} edges do not."
                yield Finding(edge.place, "deduced-window", text)
            elif edge.window and not (edge.repeat and edge.repeat.in_order):
                text = f"Deduced {labels} edges are timeless, so this window of rule `{rule.name}` misses them."
                yield Finding(edge.window.place, "deduced-window", f"{text} Start it at `*` to match them.")
            else:
                text = (
                    f"Deduced {labels} edges are timeless, so this path `IN ORDER` of rule `{rule.name}` misses them."
                )
                yield Finding(edge.place, "deduced-window", text)


def _short_keeps(rules: RuleSet) -> Iterator[Finding]:
    spans_ms = {keep.label: keep.span_ms for keep in rules.keeps}
    for rule in rules.triggered_rules if spans_ms else ():
        results = "unsealed alerts" if isinstance(rule, AlertRule) else "open predictions"
        for edge in find(rule, Edge):
            low_ms = 0 if is_trigger(edge, rule) else (edge.window or DEFAULT_WINDOW).low_ms
            if low_ms is None:
                continue
            needed_ms = seal_ms(rule) - low_ms
            for label in edge.labels:
                if spans_ms.get(label, needed_ms) < needed_ms:
                    text = (
                        f"KEEP deletes `:{label}` events after {write_duration(spans_ms[label])}, which retracts "
                        f"{results} of rule `{rule.name}`. Keep them for {write_duration(needed_ms)} to prevent that."
                    )
                    yield Finding(edge.place, "short-keep", text)


def _unused(rules: RuleSet) -> Iterator[Finding]:
    if not rules.rules:
        yield Finding(
            Place(), "unused", "The file has no rule, so nothing is deduced or predicted. Is it the right one?"
        )
    if rules.models:
        called = called_models(rules.rules)
        for model in rules.models:
            if model.name not in called:
                yield Finding(model.place, "unused", f"No rule calls the model `{model.name}`. Remove it.")
    if rules.keeps and all(edge.labels for edge in find(rules.rules, Edge)):
        labels = {label for edge in find(rules.rules, Edge) for label in edge.labels}
        labels.update(label for model in rules.models for label in model.reads)
        labels.update((head.label for head in find(rules.rules, Link)), deduced_labels(rules), rules.inputs or ())
        for keep in rules.keeps:
            if keep.label not in labels:
                text = f"No rule uses the label `{keep.label}` of this KEEP.{did_you_mean(keep.label, labels)}"
                yield Finding(keep.place, "unused", text)


def _never_sent(rules: RuleSet) -> Iterator[Finding]:
    if rules.inputs is None:
        return
    known = {*rules.inputs, *deduced_labels(rules)}
    readers = [(f"Rule `{rule.name}`", edge.place, edge.labels) for rule in rules.rules for edge in find(rule, Edge)]
    readers += ((f"Model `{model.name}`", model.place, tuple(sorted(model.reads))) for model in rules.models)
    unknown = ((reader, place, label) for reader, place, labels in readers for label in labels if label not in known)
    for count, (reader, place, label) in enumerate(unknown):
        hint = (did_you_mean(label, known) if count < _MOST_HINTS else "") or " Add it to INPUT."
        text = f"{reader} reads `:{label}`, which is neither in INPUT nor deduced, so it has no edge.{hint}"
        yield Finding(place, "no-input", text)


def _added_texts(rule: Rule) -> Iterator[Finding]:
    """One for a rule is enough: a sum of several texts has several such parts."""
    for part in find(rule, Arithmetic):
        sides = part.left, part.right
        if part.op == "+" and any(isinstance(side, Constant) and isinstance(side.value, str) for side in sides):
            text = f"In rule `{rule.name}`, `+` has a text on one side, so its result is always missing."
            yield Finding(part.place, "text-plus", f"{text} Join texts with `||`.")
            return
