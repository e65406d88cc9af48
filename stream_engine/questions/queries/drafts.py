"""Draft rules, tried on the graph as it stands."""

from collections.abc import Iterator
from dataclasses import replace

from stream_engine.core.matching.accumulating import Accumulator
from stream_engine.core.matching.operands import whole
from stream_engine.core.store.graph import as_value
from stream_engine.errors import RuleError
from stream_engine.language.atoms import AT, MERGED
from stream_engine.language.lowering import MEMBERSHIP, conclusions
from stream_engine.language.parser import parse_rules
from stream_engine.language.printer import format_model
from stream_engine.language.syntax import (
    AlertRule,
    Attribute,
    Compare,
    DeduceRule,
    Deny,
    Link,
    ModelCall,
    PredictRule,
    RuleSet,
)
from stream_engine.language.traversal import find
from stream_engine.questions.budget import OutOfTime
from stream_engine.questions.facts import Occurrence, Predicted, Setting, fact_json
from stream_engine.questions.matches import Match, matches, satisfies
from stream_engine.questions.queries.answers import Cut, Draft, DraftResult, DraftRule, RuleKind
from stream_engine.questions.view import View, predicted_fact
from stream_engine.questions.ways import Way, ways_of

_SOURCE = "<draft>"
_Found = Iterator[tuple[Occurrence | Setting | None, Match]]


def draft(view: View, text: str) -> Draft:
    """What each rule gives in one step. The rules see the facts in force, and not their own results."""
    answers = []
    kind: RuleKind
    for rule in _parse_draft(view.engine.rules, text).rules:
        if isinstance(rule, PredictRule):
            kind, results = "prediction", _predictions(view, rule)
        elif isinstance(rule, AlertRule):
            kind, results = "alert", _alerts(view, rule)
        else:
            kind, results = "violation" if set(rule.heads) == {Deny()} else "association", _deductions(view, rule)
        answers.append(DraftRule(rule.name, kind, *_limited(view, results)))
    return Draft(answers)


def _limited(view: View, results: Iterator[DraftResult]) -> tuple[list[DraftResult], Cut]:
    kept: list[DraftResult] = []
    try:
        for result in results:
            if len(kept) == view.max_rows:
                return kept, "rows"
            kept.append(result)
    except OutOfTime:
        return kept, "time"
    return kept, None


def _parse_draft(in_force: RuleSet, text: str) -> RuleSet:
    """A draft may call the models in force. It may declare no others, as that would open files for whoever asks."""
    try:
        rules = parse_rules(text, _SOURCE)
    except RuleError as error:
        if not in_force.models:
            raise
        try:  # After the text, so that places in it stay as they are.
            rules = parse_rules("\n".join([text, *map(format_model, in_force.models)]), _SOURCE)
        except RuleError as second:
            raise (second if second.line <= text.count("\n") + 1 else error) from None
    for model in rules.models:
        if model not in in_force.models:
            raise RuleError("A draft can use only the models in force. Leave this line out.", _SOURCE, *model.place)
    if not rules.rules:
        raise RuleError("The draft has no rule. Start it with RULE and a name.", _SOURCE)
    return rules


def _predictions(view: View, rule: PredictRule) -> Iterator[DraftResult]:
    """From every trigger that the graph still holds. `known` says whether the prediction has come true."""
    way = ways_of(rule)[0]
    ends = way.conclusion.nodes[0], way.conclusion.nodes[-1]
    for match in matches(view, rule.pattern, way.start, [*ends, AT]):
        assert match.at_ms is not None
        fact = predicted_fact(rule, *(match.nodes[end] for end in ends))
        if isinstance(fact, Occurrence):
            known = bool(view.occurrences(fact, (match.at_ms + rule.low_ms, match.at_ms + rule.high_ms)))
        else:
            known = _has_come_true(view, rule, fact, match)
        yield DraftResult(fact_json(fact), match.shown, view.times.write(match.at_ms), known)


def _has_come_true(view: View, rule: PredictRule, fact: Predicted, match: Match) -> bool:
    """Only given values count, and a model is asked at the end of the window."""
    match rule.head:
        case Link(src, label, dst, model=str(model)):
            return satisfies(
                view, ModelCall(model, src, dst, label), replace(match, at_ms=(match.at_ms or 0) + rule.high_ms)
            )
        case Compare() as head:
            return len(view.given_for(fact)) == len([*find(head, Attribute)]) and satisfies(view, head, match)
    return any(isinstance(fact, Setting) and fact.key in (None, given.key) for given in view.given_for(fact))


def _alerts(view: View, rule: AlertRule) -> Iterator[DraftResult]:
    """From every trigger that the graph still holds, with those that ONCE PER would leave out."""
    trigger = rule.pattern.edges[0].var
    for match in ways_of(rule)[0].matches(view, [trigger]):
        assert match.at_ms is not None
        event = {name: part for name, part in view.json(match.edges[trigger]).items() if name != "attrs"}
        values = {name: as_value(whole(value)) for (name, _), value in zip(rule.values, match.values, strict=True)}
        yield DraftResult(None, match.shown, view.times.write(match.at_ms), trigger=event, values=values)


def _deductions(view: View, rule: DeduceRule) -> Iterator[DraftResult]:
    """`known` says whether the graph has the fact already, given or deduced."""
    seen: set[object] = set()
    for fact, match in _conclusions(view, rule):
        if (key := fact or tuple(match.shown.values())) not in seen:
            seen.add(key)
            result = DraftResult(None, match.shown)
            if fact:
                result.fact, result.known = fact_json(fact), _is_known(view, fact)
            yield result


def _conclusions(view: View, rule: DeduceRule) -> _Found:
    """With no fact, it is a violation."""
    for head in rule.heads:
        ways = [Way.of(rule, one) for one in conclusions(head, rule.pattern) if one != MEMBERSHIP.conclusion]
        if isinstance(head, Deny):
            yield from ((None, match) for match in ways[0].matches(view, ways[0].conclusion.nodes))
        elif not ways[0].combined:
            yield from _plain(view, ways)
    yield from _combined(view, [way for way in ways_of(rule) if way.combined])


def _plain(view: View, ways: list[Way]) -> _Found:
    """The facts of one head. That an attribute exists is no news beside its value."""
    for match in replace(ways[0], values=tuple(pair for way in ways for pair in way.values)).matches(view):
        values = iter(match.values)
        facts = [fact for way in ways if (fact := way.fact(match, [next(values) for _ in way.values]))]
        for fact in [fact for fact in facts if isinstance(fact, Setting) and fact.has_value] or facts:
            if not (isinstance(fact, Occurrence) and fact.label == MERGED.name and fact.src == fact.dst):
                yield fact, match


def _combined(view: View, ways: list[Way]) -> _Found:
    """Over the matches of this rule alone. A group is known only once all of them are."""
    groups: dict[object, tuple[Way, Match, dict[str, Accumulator]]] = {}
    for way in ways:
        for match in way.matches(view):
            group = way.conclusion.relation, match.binding(way.conclusion.nodes), match.values[: way.keys]
            if group not in groups:
                groups[group] = way, match, {name: Accumulator(one.function) for name, one in way.combined.items()}
            for name, identity, term in way.identities(match):
                groups[group][2][name].change(identity, term, 1)
    for way, match, accumulators in groups.values():
        values = [one.value() for one in accumulators.values()]
        fact = values.count(None) < len(values) and way.fact(match, [*match.values[: way.keys], *values])
        if fact and not (isinstance(fact, Setting) and view.given_setting(fact.node, fact.attr)):
            yield fact, match


def _is_known(view: View, fact: Occurrence | Setting) -> bool:
    if isinstance(fact, Setting):
        return view.holds(fact) or (not fact.has_value and bool(view.values(fact.node, fact.attr)))
    if fact.label == MERGED.name:
        return view.entity(fact.src) == view.entity(fact.dst)
    return view.holds(fact) or (not fact.attrs and bool(view.occurrences(fact)))
