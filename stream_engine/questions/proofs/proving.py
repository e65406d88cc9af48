"""Proofs, down to given facts.

The engine stores no provenance. Each deduced fact has a derivation from facts of lower rank, so a proof is found by
asking for one again and again, and cannot go round in a circle.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from stream_engine.core.store.graph import attribute_label
from stream_engine.errors import InputError
from stream_engine.language.syntax import PredictRule, named_nodes
from stream_engine.language.timing import horizon_ms, wait_ms
from stream_engine.questions.budget import OutOfTime
from stream_engine.questions.facts import Fact, Json, Occurrence, Setting, fact_json
from stream_engine.questions.matches import matches
from stream_engine.questions.proofs.answers import Check, Proof, Step, StepKind
from stream_engine.questions.proofs.claims import (
    Claim,
    NodeAttribute,
    Way,
    read_claim,
    rule_named,
    ways_to_deduce,
    ways_to_deny,
    ways_to_predict,
)
from stream_engine.questions.proofs.support import Grounds
from stream_engine.questions.view import View


def prove_record(view: View, record: Mapping[str, Any]) -> Proof:
    """A proof of a record, or of just its `fact`, on the graph as it now stands."""
    return prove(view, read_claim(view, record))


def prove(view: View, claim: Claim) -> Proof:
    return _ProofBuilder(view, claim).build()


class _ProofBuilder:
    """Steps are numbered as they are first needed, and explained in that order."""

    def __init__(self, view: View, claim: Claim) -> None:
        self._view, self._claim = view, claim
        self._numbers: dict[Fact, int] = {}
        self._facts: list[Fact | None] = [None]
        self._derivations = 0
        self._truncated = False

    def build(self) -> Proof:
        steps = [self._first_step()]
        while len(steps) < len(self._facts):
            fact = self._facts[len(steps)]
            assert fact
            steps.append(self._later_step(fact))
        return Proof(steps, self._truncated)

    def _first_step(self) -> Step:
        view, claim = self._view, self._claim
        if claim.fact is None:
            if step := self._derive("denial", None, ways_to_deny(view, claim)):
                return step
            raise InputError(f"Rule `{claim.rule}` has no such match now.")
        if isinstance(claim.fact, NodeAttribute):
            return self._conflict(claim.fact)
        if claim.kind != "prediction" and (step := self._standing(claim.fact)):
            return step
        if claim.kind != "association" and (step := self._prediction(claim.fact)):
            return step
        if claim.kind == "prediction":
            raise InputError("This prediction has no match now. It was retracted, or its events are forgotten.")
        raise InputError("This fact does not hold now. Check its spelling, or explain the record that ended it.")

    def _later_step(self, fact: Fact) -> Step:
        if self._view.is_given(fact):
            return self._given(fact)
        try:
            if self._derivations < self._view.max_rows:
                return self._deduced(fact)
        except OutOfTime:
            pass
        self._truncated = True
        return Step("unexplored", fact_json(fact))

    def _given(self, fact: Fact) -> Step:
        return Step("given", self._view.json(fact))

    def _standing(self, fact: Occurrence | Setting) -> Step | None:
        view = self._view
        if view.is_given(fact):
            return self._given(fact)
        if view.holds(fact):
            return self._deduced(fact, self._claim)
        events = view.occurrences(fact) if isinstance(fact, Occurrence) else []
        return self._given(events[0]) if events else None

    def _deduced(self, fact: Fact, hint: Claim | None = None) -> Step:
        view, rank = self._view, self._view.rank(fact)
        assert rank is not None and isinstance(fact, Occurrence | Setting)
        layer = view.graph.layer_of(fact.label if isinstance(fact, Occurrence) else attribute_label(fact.attr))
        ways = [replace(way, start=replace(way.start, layer=layer, rank=rank)) for way in ways_to_deduce(view, fact)]
        overruled = isinstance(fact, Setting) and view.given_setting(fact.node, fact.attr)
        step = self._derive("asserted" if overruled else "deduced", fact, _hinted(ways, hint))
        assert step, "A deduced fact has a derivation from facts of lower rank."
        return step

    def _conflict(self, slot: NodeAttribute) -> Step:
        """The conflict over an attribute; or, unless a violation was asked for, its only value."""
        values = self._view.values(slot.node, slot.attr)
        if len(values) > 1:
            return self._step("conflict", {"node": slot.node, "attr": slot.attr}, None, {}, values, [])
        if self._claim.kind == "violation":
            raise InputError(f"The values of `{slot.attr}` of `{slot.node}` do not conflict now.")
        if step := self._standing(values[0] if values else Setting(slot.node, slot.attr, None)):
            return step
        raise InputError(f"Node `{slot.node}` has no attribute `{slot.attr}`.")

    def _prediction(self, fact: Occurrence | Setting) -> Step | None:
        """Without its rule or its time, a prediction is taken to be the latest unsealed one of the fact."""
        view, claim = self._view, self._claim
        unsealed = (
            found
            for found in view.predictions(fact.src if isinstance(fact, Occurrence) else fact.node)
            if found.fact == fact and claim.rule in (None, found.rule.name) and claim.at_ms in (None, found.at_ms)
        )
        if claim.rule is None or claim.at_ms is None:
            if not (latest := next(unsealed, None)):
                return None
            unsealed = (found for found in [latest])
            claim = replace(claim, rule=latest.rule.name, at_ms=latest.at_ms)
        ways, rule = ways_to_predict(view, claim), rule_named(view, claim.rule)
        assert isinstance(rule, PredictRule) and claim.at_ms is not None
        age_ms, waits_ms = view.engine.watermark_ms - claim.at_ms, wait_ms(rule)
        if waits_ms is not None and age_ms <= waits_ms:
            raise InputError(f"Rule `{rule.name}` predicts nothing for that time until the watermark has moved on.")
        step = self._derive("prediction", fact, _hinted(ways, claim))
        if not step and view.is_given(fact) and any(unsealed):
            check = Check(kind="exists", text="it came true, and so stands without a match")
            step = self._step("prediction", fact_json(fact), rule.name, {}, [fact], [check])
        if step:
            step.at, step.sealed = view.times.write(claim.at_ms), age_ms > horizon_ms(rule)
        return step

    def _derive(self, kind: StepKind, fact: Fact | None, ways: Iterable[Way]) -> Step | None:
        for way in ways:
            for match in matches(self._view, way.pattern, way.start):
                grounds = Grounds(self._view)
                grounds.add(way.pattern, match)
                if way.pattern is not way.rule.pattern:
                    grounds.checks.pop()  # The comparison that stands for the head's copy is not the rule's own.
                self._derivations += 1
                self._truncated |= grounds.is_cut
                shown = {var: match.nodes[var] for var in named_nodes(way.pattern)}
                return self._step(
                    kind, fact_json(fact) if fact else None, way.rule.name, shown, grounds.premises, grounds.checks
                )
        return None

    def _step(
        self,
        kind: StepKind,
        fact: Json | None,
        rule: str | None,
        match: Json,
        premises: Iterable[Fact],
        checks: list[Check],
    ) -> Step:
        numbers = [self._number(premise) for premise in premises]
        return Step(kind, fact, rule, match, numbers, checks)

    def _number(self, fact: Fact) -> int:
        if fact not in self._numbers:
            self._numbers[fact] = len(self._facts)
            self._facts.append(fact)
        return self._numbers[fact]


def _hinted(ways: list[Way], claim: Claim | None) -> list[Way]:
    """The same ways, after those that lead to the match which the record showed."""
    if claim is None:
        return ways
    preferred = []
    for way in ways:
        if way.rule.name == claim.rule:
            nodes = {var: claim.match[var] for var in named_nodes(way.pattern) if var in claim.match}
            preferred.append(replace(way, start=replace(way.start, nodes={**nodes, **way.start.nodes})))
    return preferred + ways
