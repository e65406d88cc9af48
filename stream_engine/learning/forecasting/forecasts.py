"""What a node will link to next, how likely that is in a range of time, and by which rules."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from stream_engine.arrays import FOREVER, TIMELESS, Floats, where
from stream_engine.core.store.graph import Graph
from stream_engine.errors import InputError, did_you_mean
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.language.syntax import PredictRule, RuleSet
from stream_engine.learning.forecasting.background import shares
from stream_engine.learning.forecasting.intervals import UNKNOWN, Interval, Strategy, any_of, wilson
from stream_engine.learning.forecasting.scoring import EvidenceScorer
from stream_engine.learning.forecasting.standing import Standing, head_label, link_rules
from stream_engine.questions.facts import FactJson, Time
from stream_engine.questions.projections import is_incoming

RULES_SHOWN = 10


@dataclass(frozen=True)
class Question:
    """By default it is about every predicted label, from now until all windows have ended."""

    node: str
    label: str | None = None
    incoming: bool = False
    start_ms: int | None = None
    stop_ms: int | None = None
    strategy: Strategy = "ignorance"
    top: int = 10


class Reason(NamedTuple):
    """A rule's open prediction, and the probability that it comes true in the range."""

    rule: str
    at_ms: int
    probability: Interval


class RankedAnswer(NamedTuple):
    """`score` only ranks. `probability` is `None` where no open prediction speaks of the link."""

    fact: dict[str, str]
    score: float
    probability: Interval | None
    reasons: list[Reason]


class Probability(Struct):
    low: float
    high: float


class Support(Struct):
    rule: str
    at: Time
    probability: Probability | None


class Candidate(Struct):
    """`score` only ranks, and is no probability."""

    fact: FactJson
    score: float
    probability: Probability | None
    rule_count: int
    rules: list[Support]


class Forecast(Struct, rename={"start": "from", "stop": "to"}):
    node: str
    start: Time | None
    stop: Time | None
    strategy: Strategy
    candidates: list[Candidate]


@dataclass(frozen=True)
class NodeForecast:
    question: Question
    start_ms: int
    candidates: list[RankedAnswer]

    def written(self, times: TimeFormat) -> Forecast:
        """As it is shown: rounded, with times as records write them, and only the likeliest rules."""

        def bounds(interval: Interval) -> Probability:
            return Probability(_rounded(interval.low), _rounded(interval.high))

        def candidate(ranked: RankedAnswer) -> Candidate:
            fact, score, probability, reasons = ranked
            rules = [Support(rule, times.write(at_ms), bounds(chance)) for rule, at_ms, chance in reasons[:RULES_SHOWN]]
            return Candidate(fact, _rounded(score), bounds(probability) if probability else None, len(reasons), rules)

        question, candidates = self.question, list(map(candidate, self.candidates))
        stop = None if question.stop_ms is None else times.write(question.stop_ms)
        return Forecast(question.node, times.write(self.start_ms), stop, question.strategy, candidates)


def node_asked(question: Question, graph: Graph) -> int:
    node = graph.node(question.node)
    if node is None:
        raise InputError(f"The graph has no node `{question.node}`. Check its id.")
    return node


def labels_asked(question: Question, rules: RuleSet) -> list[str]:
    predicted = sorted({head_label(rule) for rule in link_rules(rules)})
    if not predicted:
        raise InputError("No rule predicts a link. Write a PREDICT rule, or mine some with `discover`.")
    if question.label is None:
        return predicted
    if question.label not in predicted:
        raise InputError(f"No rule predicts `{question.label}`.{did_you_mean(question.label, predicted)}")
    return [question.label]


def answer(question: Question, labels: list[str], scorer: EvidenceScorer, now_ms: int) -> NodeForecast:
    """Rank the links of all `labels` together, from the events before `now_ms`."""
    history = scorer.history
    node = node_asked(question, history.graph)
    start_ms = max(now_ms, now_ms if question.start_ms is None else question.start_ms)
    during = start_ms, FOREVER // 2 if question.stop_ms is None else question.stop_ms
    if during[1] < start_ms:
        raise InputError("The range ends before it starts, or before the latest event. Choose a later end.")
    roles = [history.role_of(label, incoming=question.incoming) for label in labels]
    standing = {role: scorer.standing(node, role, now_ms) for role in roles}

    # A label weighs by what the rules expect of it, and by how much the node has used it.
    expected = np.array(
        [scorer.profiles.chances(rule, at_ms, now_ms, during).sum() for rule, _, at_ms in standing.values()]
    )
    used = np.bincount(history.role[history.node == node], minlength=history.role_count)[roles]
    weights = shares(shares(expected) + shares(used.astype(np.float64)) + 1e-6)

    ranked = []
    for label, role, weight in zip(labels, roles, weights.tolist(), strict=True):
        scores = weight * scorer.scores(node, role, now_ms, during)
        names = history.graph.names.names
        ranked += [(-scores[other], label, names[other], role, other) for other in _highest(scores, question.top)]

    candidates = []
    for minus_score, label, name, role, other in sorted(ranked)[: question.top]:
        src, dst = (name, question.node) if is_incoming(role) else (question.node, name)
        on_link = Standing(*(column[standing[role].other == other] for column in standing[role]))
        reasons = _reasons(scorer, on_link, _last_seen_ms(scorer, node, role, other, now_ms), now_ms, during)
        probability = any_of((reason.probability for reason in reasons), question.strategy) if reasons else None
        candidates.append(RankedAnswer({"src": src, "label": label, "dst": dst}, -minus_score, probability, reasons))
    return NodeForecast(question, start_ms, candidates)


def _highest(scores: Floats, count: int) -> list[int]:
    """The codes of the highest positive scores, with all that tie for the last place."""
    least = np.partition(scores, -count)[-count] if count < len(scores) else 0
    return list(where((scores >= least) & (scores > 0)).tolist())


def _last_seen_ms(scorer: EvidenceScorer, node: int, role: int, other: int, now_ms: int) -> int:
    history = scorer.history
    steps = history.by_slot.between(history.slot(node, role), TIMELESS, now_ms - 1).step
    return int(history.t_ms[steps[history.other[steps] == other]].max(initial=TIMELESS))


def _reasons(
    scorer: EvidenceScorer, standing: Standing, seen_ms: int, now_ms: int, during: tuple[int, int]
) -> list[Reason]:
    """The likeliest open prediction of each rule, likeliest first. Those of one rule are taken to stand together."""
    rules = [scorer.rules[number] for number in standing.rule.tolist()]
    lows, highs = (
        scorer.profiles.chances(standing.rule, standing.at_ms, now_ms, during, bounds).tolist()
        for bounds in np.array([_confidence(rule) for rule in rules]).reshape(-1, 2).T
    )
    reasons = [
        Reason(rule.name, at_ms, Interval(low, high))
        for rule, at_ms, low, high in zip(rules, standing.at_ms.tolist(), lows, highs, strict=True)
        if high > 0 and seen_ms < at_ms + rule.low_ms
    ]
    reasons.sort(key=lambda reason: (-reason.probability.low, -reason.probability.high, reason.rule, -reason.at_ms))
    best: dict[str, Reason] = {}
    for reason in reasons:
        best.setdefault(reason.rule, reason)
    return list(best.values())


def _confidence(rule: PredictRule) -> Interval:
    if rule.confidence is None:
        return UNKNOWN
    if rule.trials is None:
        return Interval(rule.confidence, rule.confidence)
    return wilson(rule.confidence * rule.trials, rule.trials)


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")
