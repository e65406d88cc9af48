"""The report on each rule: what it says, what it costs, and whether it keeps its promise."""

from collections.abc import Callable, Mapping
from typing import Literal

from stream_engine.formats.messages.times import TimeFormat
from stream_engine.language.printer import format_rule
from stream_engine.language.syntax import AlertRule, Deny, Link, PredictRule, Rule, RuleSet
from stream_engine.language.traversal import heads_of, patterns
from stream_engine.learning.forecasting.intervals import Interval, wilson
from stream_engine.web import answers
from stream_engine.web.heartbeats import RuleTally
from stream_engine.web.patterns import draw_rule

FEWEST_SETTLED = 20
DRIFT_MARGIN = 0.1
"""The share of the claim by which the interval must miss it. Given enough predictions, any claim is missed a little."""

_NOTHING = RuleTally()


def drift(confidence: float | None, tally: RuleTally) -> Literal["below", "above"] | None:
    if confidence is None or tally.fulfilled + tally.expired < FEWEST_SETTLED:
        return None
    low, high = _interval(tally)
    if high < confidence * (1 - DRIFT_MARGIN):
        return "below"
    return "above" if low > confidence * (1 + DRIFT_MARGIN) else None


def _interval(tally: RuleTally) -> Interval:
    return wilson(tally.fulfilled, tally.fulfilled + tally.expired)


_ORDERS: dict[str, Callable[[Rule, RuleTally], tuple[float, ...]]] = {
    "file": lambda rule, tally: (),
    "cpu": lambda rule, tally: (tally.cpu_s,),
    "matches": lambda rule, tally: (tally.matches,),
    "settled": lambda rule, tally: (isinstance(rule, PredictRule), tally.fulfilled + tally.expired),
    "drift": lambda rule, tally: ((None, "above", "below").index(drift(_confidence(rule), tally)),),
}


def select(rules: RuleSet, tallies: Mapping[str, RuleTally], text: str, order: str) -> list[Rule]:
    """The rules whose name or labels hold `text`, in the order named."""
    folded, rank = text.casefold(), _ORDERS[order]
    found = [rule for rule in rules.rules if not text or any(folded in word.casefold() for word in _words(rule))]
    return sorted(found, key=lambda rule: rank(rule, tallies.get(rule.name, _NOTHING)), reverse=True)


def _words(rule: Rule) -> list[str]:
    words = [rule.name, *(head.label for head in heads_of(rule) if isinstance(head, Link))]
    for pattern in patterns(rule):
        words += [label for edge in pattern.edges for label in edge.labels]
        words += [node.label for node in pattern.nodes if node.label]
    return words


def report(rule: Rule, tallies: Mapping[str, RuleTally], times: TimeFormat) -> answers.Rule:
    tally = tallies.get(rule.name, _NOTHING)
    return answers.Rule(
        name=rule.name,
        kind=_kind(rule),
        text=format_rule(rule),
        pattern=draw_rule(rule),
        matches=tally.matches,
        cpu_s=tally.cpu_s,
        confidence=_confidence(rule),
        precision=_precision(rule, tally, times) if isinstance(rule, PredictRule) else None,
        alerts=answers.AlertCounts(tally.raised, tally.retracted) if isinstance(rule, AlertRule) else None,
    )


def _confidence(rule: Rule) -> float | None:
    return None if isinstance(rule, AlertRule) else rule.confidence


def _kind(rule: Rule) -> answers.RuleKind:
    if isinstance(rule, AlertRule):
        return "alert"
    if isinstance(rule, PredictRule):
        return "prediction"
    return "violation" if all(isinstance(head, Deny) for head in rule.heads) else "association"


def _precision(rule: PredictRule, tally: RuleTally, times: TimeFormat) -> answers.Precision:
    settled = tally.fulfilled + tally.expired
    return answers.Precision(
        tally.fulfilled,
        settled,
        tally.fulfilled / settled if settled else None,
        *_interval(tally),
        since=None if tally.since_ms is None else times.write(tally.since_ms),
        drift=drift(rule.confidence, tally),
    )
