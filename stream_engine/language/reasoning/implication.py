"""Satisfiability and implication of rules, by chasing their canonical graphs (Jin 2022, section 2.3)."""

import math
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from functools import partial
from typing import TypeAlias

from stream_engine.language.reasoning.canonical import Canonical
from stream_engine.language.reasoning.chase import chase
from stream_engine.language.reasoning.effects import FEEDS_RULES, MAY_VIOLATE, Effects, is_denial, sought_by
from stream_engine.language.reasoning.index import RuleIndex, confidence
from stream_engine.language.reasoning.predictions import Predictions, outcome
from stream_engine.language.reasoning.proofs import Justification, OutOfStepsError, Prover, concludes
from stream_engine.language.reasoning.scopes import MatchScope, body, cases, combining, concluded, is_repeatable
from stream_engine.language.syntax import AlertRule, Attribute, DeduceRule, Link, PredictRule, Rule
from stream_engine.language.traversal import find

CHECK_STEPS = 20_000
COVER_STEPS = 1_000
"""The most that one question may take, in `check` and in a cover."""


Goal: TypeAlias = Callable[[Canonical, MatchScope, Prover], Justification | None]
Usable: TypeAlias = Callable[[Canonical, Prover], Iterable[DeduceRule]]
"""Gives the rules for one round of a chase."""


class Reasoner:
    """Answers questions about the rules of one set. Each may raise `OutOfStepsError`.

    An answer of `None` is "not proved". A question takes at most `steps`, and all together at most what was allowed.
    A rule in a cycle of `MIN` or `MAX` sees values that no other rule does, so it is only held against itself.
    """

    def __init__(self, rules: Sequence[Rule], steps: int = CHECK_STEPS) -> None:
        self.dropped: set[str] = set()
        self._steps = steps
        self._allowed = 0.0
        deducers = [rule for rule in rules if isinstance(rule, DeduceRule)]
        drawn = [one for rule in deducers for one in concluded(rule)]
        values = [(one.relation.name, one) for one in drawn if one.relation and one.relation.kind == "attribute"]
        self._deduced = {name for name, _ in values}
        self._asserted = {name for name, one in values if not combining(one)}
        self.can_conflict = any(map(is_denial, deducers)) or any(one.source and not combining(one) for _, one in values)
        usable = [rule for rule in deducers if not rule.cyclic and any(map(is_repeatable, concluded(rule)))]
        self._deducers = RuleIndex(usable, Effects(rules).of)
        self._predictions = Predictions([rule for rule in rules if isinstance(rule, PredictRule)])

    def allow(self, steps: int) -> None:
        """Add to the steps that questions may take."""
        self._allowed += steps

    def drop(self, rule: Rule) -> None:
        """From now on, the rule implies no other."""
        self.dropped.add(rule.name)
        if isinstance(rule, DeduceRule):
            self._deducers.drop(rule)
        elif isinstance(rule, PredictRule):
            self._predictions.drop(rule)

    def never_fires(self, rule: Rule) -> Justification | None:
        """That no graph has a match of the rule."""
        usable = self._usable()

        def contradicting(graph: Canonical, prover: Prover) -> Iterable[DeduceRule]:
            """Deduced facts can only contradict what must be absent, so most rules need no chase."""
            return usable(graph, prover) if graph.absences or graph.missing or graph.apart else ()

        return self._prove(rule, None, False, _no_rules if _is_cyclic(rule) else contradicting)

    def conflicts(self, rule: Rule) -> Justification | None:
        """That every graph with a match of the rule has a violation. For a denial, that is one of another rule."""
        if _is_cyclic(rule):
            return None
        return self._prove(rule, None, True, self._usable(but=rule if is_denial(rule) else None))

    def conflict_of_all(self, rules: Iterable[DeduceRule]) -> Justification | None:
        """That a graph in which each of the rules has a match has a violation."""
        graph = Canonical(self._asserted, conflict_free=True)
        for rule in rules:
            if not rule.cyclic:
                graph.assume(*body(rule))
        return self._search(graph, MatchScope({}, None), None, self._usable(), Prover(10 * self._steps))

    def implied(self, rule: Rule, conflict_free: bool = False) -> Justification | None:
        """That other rules, none of them less confident, give all that this one does.

        With `conflict_free`, that need hold only in graphs that have no violation.
        """
        if isinstance(rule, AlertRule) or _is_cyclic(rule):
            return None
        if isinstance(rule, PredictRule):
            goal = partial(self._predictions.repeated, rule)
            return self._prove(rule, goal, conflict_free, self._usable((), confidence(rule)))
        heads = concluded(rule)

        def deduced(graph: Canonical, scope: MatchScope, _: Prover) -> Justification | None:
            return Justification() if all(concludes(graph, one, scope) for one in heads) else None

        if not all(map(is_repeatable, heads)):
            return None
        return self._prove(rule, deduced, conflict_free, self._usable(sought_by(rule), confidence(rule), but=rule))

    def contradicted(self, rule: PredictRule) -> Justification | None:
        """That each prediction of the rule comes with others, and that they cannot all be fulfilled."""
        if not self._predictions.may_contradict(rule):
            return None
        return self._prove(rule, partial(self._predictions.contradicted, rule), False, self._usable())

    def follows(self, rule: PredictRule) -> Justification | None:
        """That each prediction of the rule comes true if those of a chain of others do.

        What is deduced has no time, and may come too late for a trigger on the way. So no DEDUCE rule takes part.
        """
        if not self._predictions.may_follow(rule):
            return None
        return self._prove(rule, partial(self._predictions.follows, rule), False, _no_rules)

    def fulfils_itself(self, rule: PredictRule) -> bool:
        """Whether each match of the rule holds what fulfils its prediction."""

        def fulfilled(graph: Canonical, scope: MatchScope, prover: Prover) -> Justification | None:
            head = outcome(rule)
            if not isinstance(head, Link):
                is_given = self._deduced.isdisjoint(attribute.name for attribute in find(head, Attribute))
                return Justification() if is_given and prover.holds(graph, head, scope) else None
            link = scope.bound[head.src], scope.bound[head.dst], frozenset([head.label]), True
            events = (arc for arc in graph.edges.values() if rule.low_ms <= arc.low_ms and arc.high_ms <= rule.high_ms)
            return Justification() if not head.model and any(arc[:4] == link for arc in events) else None

        return self._prove(rule, fulfilled, False, _no_rules) is not None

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


def _no_rules(graph: Canonical, prover: Prover) -> Iterable[DeduceRule]:
    return ()


def _is_cyclic(rule: Rule) -> bool:
    return isinstance(rule, DeduceRule) and bool(rule.cyclic)
