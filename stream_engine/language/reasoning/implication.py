"""Satisfiability and implication of rules, by chasing their canonical graphs (Jin 2022, section 2.3)."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from typing import NamedTuple, TypeAlias

from stream_engine.language.reasoning.canonical import Canonical
from stream_engine.language.reasoning.chase import chase
from stream_engine.language.reasoning.effects import FEEDS_RULES, MAY_VIOLATE, Effects, is_denial, sought_by
from stream_engine.language.reasoning.index import RuleIndex, confidence
from stream_engine.language.reasoning.proofs import OutOfStepsError, Prover, concludes
from stream_engine.language.reasoning.scopes import MatchScope, body, cases, concluded
from stream_engine.language.syntax import (
    Assign,
    Compare,
    DeduceRule,
    PredictRule,
    Rule,
)
from stream_engine.language.timing import horizon_ms, wait_ms

CHECK_STEPS = 20_000
COVER_STEPS = 1_000
"""The most that one question may take, in `check` and in a cover."""


class Justification(NamedTuple):
    """The rules that a conclusion rests on, and what went wrong if it is a contradiction."""

    rules: tuple[Rule, ...] = ()
    reason: str = ""


Goal: TypeAlias = Callable[[Canonical, MatchScope, Prover], Justification | None]
Usable: TypeAlias = Callable[[Canonical, Prover], Iterable[DeduceRule]]
"""Gives the rules for one round of a chase."""


class Reasoner:
    """Answers questions about the rules of one set. Each may raise `OutOfStepsError`.

    An answer of `None` is "not proved". A question takes at most `steps`, and all together at most what was allowed.
    """

    def __init__(self, rules: Sequence[Rule], steps: int = CHECK_STEPS) -> None:
        self.dropped: set[str] = set()
        self._steps = steps
        self._allowed = 0.0
        deducers = [rule for rule in rules if isinstance(rule, DeduceRule)]
        self._deducers = RuleIndex(deducers, Effects(rules).of)
        claims: defaultdict[Hashable, list[PredictRule]] = defaultdict(list)
        for rule in rules:
            if isinstance(rule, PredictRule):
                claims[_claim(rule)].append(rule)
        self._predictors = {claim: RuleIndex(alike) for claim, alike in claims.items() if len(alike) > 1}
        drawn = [one for rule in deducers for one in concluded(rule)]
        self._asserted = {one.relation.name for one in drawn if one.relation and one.relation.kind == "attribute"}
        self.can_conflict = any(one.relation is None or one.source is not None for one in drawn)

    def allow(self, steps: int) -> None:
        """Add to the steps that questions may take."""
        self._allowed += steps

    def drop(self, rule: Rule) -> None:
        """From now on, the rule implies no other."""
        self.dropped.add(rule.name)
        if isinstance(rule, DeduceRule):
            self._deducers.drop(rule)
        elif rivals := self._predictors.get(_claim(rule)):
            rivals.drop(rule)

    def never_fires(self, rule: Rule) -> Justification | None:
        """That no graph has a match of the rule."""
        usable = self._usable()
        # Deduced facts can only contradict what must be absent, so most rules need no chase.
        return self._prove(
            rule, None, False, lambda graph, prover: usable(graph, prover) if graph.absences or graph.missing else ()
        )

    def conflicts(self, rule: Rule) -> Justification | None:
        """That every graph with a match of the rule has a violation. For a denial, that is one of another rule."""
        return self._prove(rule, None, True, self._usable(but=rule if is_denial(rule) else None))

    def conflict_of_all(self, rules: Iterable[DeduceRule]) -> Justification | None:
        """That a graph in which each of the rules has a match has a violation."""
        graph = Canonical(self._asserted, conflict_free=True)
        for rule in rules:
            graph.assume(*body(rule))
        return self._search(graph, MatchScope({}, None), None, self._usable(), Prover(10 * self._steps))

    def implied(self, rule: Rule, conflict_free: bool = False) -> Justification | None:
        """That other rules, none of them less confident, give all that this one does.

        With `conflict_free`, that need hold only in graphs that have no violation.
        """

        def deduced(graph: Canonical, scope: MatchScope, _: Prover) -> Justification | None:
            return Justification() if all(concludes(graph, one, scope) for one in concluded(rule)) else None

        def predicted(graph: Canonical, scope: MatchScope, prover: Prover) -> Justification | None:
            assert isinstance(rule, PredictRule)
            fact = graph.fact(concluded(rule)[0], scope)
            for other in rivals.possible_in(graph, prover, confidence(rule)) if rivals else ():
                if other is not rule and any(
                    graph.fact(concluded(other)[0], match) == fact for match in prover.matches(graph, *body(other))
                ):
                    return Justification((other,))
            return None

        rivals = self._predictors.get(_claim(rule)) if isinstance(rule, PredictRule) else None
        goal = deduced if isinstance(rule, DeduceRule) else predicted
        return self._prove(rule, goal, conflict_free, self._usable(sought_by(rule), confidence(rule), but=rule))

    def fulfils_itself(self, rule: PredictRule) -> bool:
        """Whether each match of the rule holds what fulfils its prediction."""

        def fulfilled(graph: Canonical, scope: MatchScope, prover: Prover) -> Justification | None:
            head = rule.head
            if isinstance(head, Assign):
                given = head.target.name not in self._asserted
                return (
                    Justification()
                    if given and prover.holds(graph, Compare("=", head.target, head.source), scope)
                    else None
                )
            link = scope.bound[head.src], scope.bound[head.dst], frozenset([head.label]), True
            events = (arc for arc in graph.edges.values() if rule.low_ms <= arc.low_ms and arc.high_ms <= rule.high_ms)
            return Justification() if any(arc[:4] == link for arc in events) else None

        return self._prove(rule, fulfilled, False, lambda _graph, _prover: ()) is not None

    def _usable(
        self, sought: Iterable[Hashable] = (), least_confidence: float = -math.inf, but: Rule | None = None
    ) -> Usable:
        """The rules that could lead to a contradiction, or to one of the `sought` effects."""
        always = [FEEDS_RULES, *sought]

        def usable(graph: Canonical, prover: Prover) -> Iterable[DeduceRule]:
            effects = [*always, MAY_VIOLATE] if graph.conflict_free else always
            possible = self._deducers.possible_in(graph, prover, least_confidence, effects)
            return (rule for rule in possible if rule is not but)

        return usable

    def _prove(self, rule: Rule, goal: Goal | None, conflict_free: bool, usable: Usable) -> Justification | None:
        steps = min(self._steps, self._allowed)
        prover = Prover(steps)
        try:
            return self._prove_cases(rule, goal, conflict_free, usable, prover)
        finally:
            self._allowed -= steps - max(prover.steps_left, 0)

    def _prove_cases(
        self, rule: Rule, goal: Goal | None, conflict_free: bool, usable: Usable, prover: Prover
    ) -> Justification | None:
        """Show for each case of the rule's condition that it is contradictory, or else that it reaches the goal."""
        pattern, outer = body(rule)
        used: dict[str, Rule] = {}
        reasons = []
        for case in cases(pattern) or [pattern]:
            graph = Canonical(self._asserted, conflict_free)
            scope = graph.assume(case, outer)
            proof = self._search(graph, scope, goal, usable, prover)
            if proof is None:
                return None
            used.update((other.name, other) for other in proof.rules)
            reasons.append(proof.reason)
        return Justification(tuple(used.values()), "; or else ".join(filter(None, dict.fromkeys(reasons))))

    def _search(
        self, start: Canonical, scope: MatchScope, goal: Goal | None, usable: Usable, prover: Prover
    ) -> Justification | None:
        def attempt(
            rules: Callable[[Canonical], Iterable[DeduceRule]],
        ) -> tuple[list[DeduceRule], Justification | None]:
            graph = start.copy()
            fired: dict[str, DeduceRule] = {}
            proof = _reached(graph, scope, goal, prover)
            for rule in () if proof else chase(graph, lambda: rules(graph), prover):
                fired[rule.name] = rule
                if proof := _reached(graph, scope, goal, prover):
                    break
            return list(fired.values()), proof

        fired, proof = attempt(lambda graph: usable(graph, prover))
        if proof is None:
            return None
        needed = _fewest(fired, lambda rules: attempt(lambda _: rules)[1] is not None)
        return Justification((*needed, *proof.rules), proof.reason)


def cover(rules: Sequence[Rule], stop: Callable[[], bool] = lambda: False) -> list[Rule]:
    """The rules, without those that never fire or that rules at least as confident imply.

    On every graph, the rest deduce and predict the same facts. Of two equal rules the first stays. Once `stop` says
    so, the rules that were not yet tried are kept.
    """
    reasoner = Reasoner(rules, COVER_STEPS)
    for rule in reversed(rules):
        if stop():
            break
        reasoner.allow(COVER_STEPS)
        try:
            if reasoner.implied(rule):
                reasoner.drop(rule)
        except OutOfStepsError:
            continue
    return [rule for rule in rules if rule.name not in reasoner.dropped]


def _reached(graph: Canonical, scope: MatchScope, goal: Goal | None, prover: Prover) -> Justification | None:
    if reason := prover.contradiction(graph):
        return Justification((), reason)
    return goal(graph, scope, prover) if goal else None


def _fewest(rules: list[DeduceRule], suffice: Callable[[Collection[DeduceRule]], bool]) -> list[DeduceRule]:
    """Leave out the rules that fired but are not needed, as far as the budget goes."""
    try:
        for rule in rules[:-1]:
            fewer = [other for other in rules if other is not rule]
            if suffice(fewer):
                rules = fewer
    except OutOfStepsError:
        pass
    return rules


def _claim(rule: PredictRule) -> Hashable:
    """What two rules must share for their predictions of one fact to be issued, fulfilled and sealed together."""
    [(relation, _, source)] = concluded(rule)
    return relation, source, rule.low_ms, rule.high_ms, horizon_ms(rule), wait_ms(rule)
