"""What PREDICT rules say about each other (Jin 2022, section 4.2).

A prediction is no fact, so it never makes another rule fire. But it may come true, and a given event does.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

from stream_engine.language.printer import format_condition
from stream_engine.language.reasoning.canonical import Arc, Canonical
from stream_engine.language.reasoning.index import RuleIndex, confidence
from stream_engine.language.reasoning.proofs import Justification, Prover
from stream_engine.language.reasoning.scopes import MatchScope, body
from stream_engine.language.syntax import (
    Assign,
    Attribute,
    Compare,
    Condition,
    Constant,
    IsNull,
    Link,
    ModelCall,
    Pattern,
    PredictRule,
    Require,
    Window,
)
from stream_engine.language.timing import horizon_ms, wait_ms
from stream_engine.language.traversal import find

_MOST_TRIED = 16
"""The rules that one search for a contradiction tries, and the events that one chain is followed from."""
_LEADS_ON = "leads on"
"""The effect of a prediction whose event would trigger a rule."""


class Predictions:
    """The PREDICT rules of one set. Each question is about a rule, and the canonical graph of one of its matches."""

    def __init__(self, rules: Sequence[PredictRule]) -> None:
        self._rules = rules
        alike: defaultdict[Hashable, list[PredictRule]] = defaultdict(list)
        self._claims: defaultdict[Hashable, set[Hashable]] = defaultdict(set)
        for rule in rules:
            alike[_timed_claim(rule)].append(rule)
            for subject in _subjects(rule):
                self._claims[subject].add(_claim(rule))
        self._rivals = {claim: RuleIndex(some) for claim, some in alike.items() if len(some) > 1}
        self._triggers = {label for rule in rules for label in rule.pattern.edges[0].labels or [None]}
        predicted = {label for rule in rules if (label := _event_label(rule))}
        followers = (rule for rule in rules if predicted & {*(rule.pattern.edges[0].labels or predicted)})
        self._chained = set(map(_claim, followers))
        self._index: RuleIndex[PredictRule] | None = None
        self._dropped: list[PredictRule] = []

    def drop(self, rule: PredictRule) -> None:
        """From now on, the rule implies no other."""
        self._dropped.append(rule)
        if rivals := self._rivals.get(_timed_claim(rule)):
            rivals.drop(rule)

    def repeated(self, rule: PredictRule, graph: Canonical, scope: MatchScope, prover: Prover) -> Justification | None:
        """That another rule makes the same prediction."""
        rivals, fact = self._rivals.get(_timed_claim(rule)), scope.meaning(outcome(rule))
        for other in rivals.possible_in(graph, prover, confidence(rule)) if rivals else ():
            if other is not rule and any(
                match.meaning(outcome(other)) == fact for match in prover.matches(graph, *body(other))
            ):
                return Justification((other,))
        return None

    def may_contradict(self, rule: PredictRule) -> bool:
        """A comparison can do so alone, as in `x.a < y.a` and `y.a < x.a`."""
        return any(len(self._claims[subject]) > 1 for subject in _subjects(rule)) or isinstance(rule.head, Compare)

    def contradicted(
        self, rule: PredictRule, graph: Canonical, scope: MatchScope, prover: Prover
    ) -> Justification | None:
        """That the prediction, and others that are sealed with it, ask for given values which exclude each other."""

        def clash(made: list[tuple[PredictRule, MatchScope]]) -> bool:
            given = Canonical((), conflict_free=False)
            given.nodes = graph.nodes
            for one, match in made:
                if not isinstance(condition := outcome(one), Link):
                    given.assume_condition(condition, match)
            return prover.contradiction(given) is not None

        made = [(rule, scope)]
        others = islice(self._possible(graph, prover, 0.0, _subjects(rule)), _MOST_TRIED)
        while not clash(made):
            if (other := next(others, None)) is None:
                return None
            made += ((other, match) for match in prover.matches(graph, *body(other)))
        for spared in made[1:]:
            if clash(fewer := [kept for kept in made if kept is not spared]):
                made = fewer
        if len(made) > 1 and clash(made[1:]):
            return None  # The others do so without it, and get the warning.
        asked = (format_condition(one) for other, _ in made if not isinstance(one := outcome(other), Link))
        return Justification(tuple(other for other, _ in made[1:]), f"`{' AND '.join(asked)}`")

    def may_follow(self, rule: PredictRule) -> bool:
        return _claim(rule) in self._chained and not (isinstance(rule.head, Link) and rule.head.model)

    def follows(self, rule: PredictRule, start: Canonical, scope: MatchScope, prover: Prover) -> Justification | None:
        """That the prediction comes true if those of a chain of other rules do, each triggered by the one before."""
        graph, fact, effects = start.copy(), scope.meaning(outcome(rule)), [_LEADS_ON, _claim(rule)]
        chains: dict[int, tuple[PredictRule, ...]] = {}
        events = [scope.bound[rule.pattern.edges[0].var]]
        for event in islice(events, _MOST_TRIED):
            trigger, chain = graph.edges[event], chains.get(event, ())
            seen = graph if chain else start
            for other in [*islice(self._possible(seen, prover, confidence(rule), effects), _MOST_TRIED)]:
                low_ms, high_ms = trigger.low_ms + other.low_ms, trigger.high_ms + other.high_ms
                if other is rule or high_ms > rule.high_ms:
                    continue
                for match in [*_triggered(other, event, seen, prover)]:
                    used = (*(one for number in match.bound.values() for one in chains.get(number, ())), other)
                    if chain and low_ms >= rule.low_ms and match.meaning(outcome(other)) == fact:
                        return Justification(used)
                    if isinstance(head := other.head, Link) and not head.model:
                        ends = match.bound[head.src], match.bound[head.dst]
                        arc = Arc(*ends, frozenset([head.label]), True, low_ms, high_ms)
                        if arc not in graph.edges.values():
                            events.append(graph.add(arc))
                            chains[events[-1]] = used
        return None

    def _possible(
        self, graph: Canonical, prover: Prover, least_confidence: float, effects: list[Hashable]
    ) -> Iterator[PredictRule]:
        self._index = self._index or RuleIndex(self._rules, self._effects)
        while self._dropped:
            self._index.drop(self._dropped.pop())
        return self._index.possible_in(graph, prover, least_confidence, effects)

    def _effects(self, rule: PredictRule) -> list[Hashable]:
        label = _event_label(rule)
        leads_on = label is not None and not self._triggers.isdisjoint((label, None))
        return [_LEADS_ON] if leads_on else [_claim(rule), *_subjects(rule)]


def outcome(rule: PredictRule) -> Link | Condition:
    """What fulfils a prediction: an event or a model's word, or a condition on given values."""
    match rule.head:
        case Assign(target, source):
            return Compare("=", target, source)
        case Require(target):
            return IsNull(target, negated=True)
        case head:
            return head


def _triggered(rule: PredictRule, event: int, graph: Canonical, prover: Prover) -> Iterator[MatchScope]:
    """The matches that an event is sure to trigger, at whichever time of its span it happens."""
    (pattern, outer), trigger = body(rule), graph.edges[event]
    if (trigger.low_ms, trigger.high_ms) != (0, 0):
        if any(find((pattern.where, pattern.lets), Pattern)) or any(find(pattern, ModelCall)):
            return  # What the graph knows of subpatterns and scores, it knows at t* alone.
        edges = [replace(pattern.edges[0], window=Window(int(trigger.low_ms), int(trigger.high_ms)))]
        for edge in pattern.edges[1:]:
            low_ms, high_ms = outer.span_ms(edge)
            start_ms = None if low_ms == -math.inf else int(trigger.high_ms + low_ms)
            edges.append(replace(edge, window=Window(start_ms, int(trigger.low_ms + high_ms))))
        pattern = replace(pattern, edges=tuple(edges))
    yield from (match for match in prover.matches(graph, pattern, outer) if match.bound[pattern.edges[0].var] == event)


def _event_label(rule: PredictRule) -> str | None:
    return rule.head.label if isinstance(rule.head, Link) and not rule.head.model else None


def _subjects(rule: PredictRule) -> list[Hashable]:
    """The attributes that it speaks of. A value may change, so only predictions that are sealed together can clash."""
    return [(attribute.name, horizon_ms(rule)) for attribute in find(rule.head, Attribute)]


def _claim(rule: PredictRule) -> Hashable:
    """What is predicted, whatever the nodes."""
    head = outcome(rule)
    if isinstance(head, Link):
        return "link", head.label, head.model
    return getattr(head, "op", None), *(one.name for one in find(head, Attribute)), tuple(find(head, Constant))


def _timed_claim(rule: PredictRule) -> Hashable:
    """What two rules must share for their predictions of one fact to be issued, fulfilled and sealed together."""
    return _claim(rule), rule.low_ms, rule.high_ms, horizon_ms(rule), wait_ms(rule)
