"""Proofs, down to given facts.

The engine stores no provenance. Each deduced fact has a derivation from facts of lower rank, so a proof is found by
asking for one again and again, and cannot go round in a circle.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, TypeGuard

from stream_engine.errors import InputError
from stream_engine.language.atoms import SAME_AS
from stream_engine.language.literals import write_name
from stream_engine.language.printer import format_expression
from stream_engine.language.syntax import DeduceRule, Rule
from stream_engine.language.timing import seal_ms, wait_ms
from stream_engine.language.traversal import named_nodes
from stream_engine.questions.budget import OutOfTime
from stream_engine.questions.facts import Fact, Json, Membership, Occurrence, Predicted, Setting, ends_of, fact_json
from stream_engine.questions.matches import Match, merges_between
from stream_engine.questions.proofs.alerts import from_evidence, is_outdated
from stream_engine.questions.proofs.answers import Check, Proof, Step, StepKind
from stream_engine.questions.proofs.claims import (
    Alert,
    Claim,
    NodeAttribute,
    read_claim,
    rule_named,
    way_to_alert,
    ways_to_deny,
    ways_to_predict,
)
from stream_engine.questions.proofs.diverging import Lap, improving_cycle, require_divergence
from stream_engine.questions.proofs.support import Grounds, shown, structure
from stream_engine.questions.proofs.totals import Term, terms_of, total_check
from stream_engine.questions.view import View
from stream_engine.questions.ways import Way, ways_to_deduce


def prove_record(view: View, record: Mapping[str, Any]) -> Proof:
    """A proof of a record, or of just its `fact`, on the graph as it now stands."""
    return prove(view, read_claim(view.times, record))


def prove(view: View, claim: Claim) -> Proof:
    """An alert that the graph no longer bears out is explained by its evidence, if it has any."""
    if not (isinstance(alert := claim.fact, Alert) and alert.evidence):
        return _ProofBuilder(view, claim).build()
    if not is_outdated(view, alert):
        with suppress(InputError, OutOfTime):
            return _ProofBuilder(view, claim).build()
    return from_evidence(claim, alert, view.times.write(alert.trigger.t_ms))


@dataclass(frozen=True)
class _Circular:
    """A premise that is not followed, since its own proof may need the step that has it."""

    fact: Occurrence | Setting


_Premise = Fact | Term | _Circular | Lap


class _ProofBuilder:
    """Steps are numbered as they are first needed, and explained in that order."""

    def __init__(self, view: View, claim: Claim) -> None:
        self._view, self._claim = view, claim
        self._numbers: dict[_Premise, int] = {}
        self._premises: list[_Premise] = []
        self._derivations = 0
        self._truncated = False

    def build(self) -> Proof:
        steps = [self._first_step()]
        while len(steps) <= len(self._premises):
            steps.append(self._later_step(self._premises[len(steps) - 1]))
        return Proof(steps, self._truncated)

    def _first_step(self) -> Step:
        view, claim = self._view, self._claim
        if claim.kind == "divergence":
            return self._divergence()
        if claim.fact is None:
            if step := self._derive("denial", None, ways_to_deny(view, claim)):
                return step
            raise InputError(f"Rule `{claim.rule}` has no such match now.")
        if isinstance(claim.fact, Alert):
            return self._alert(claim.fact)
        if isinstance(claim.fact, NodeAttribute):
            return self._conflict(claim.fact)
        if (
            claim.kind != "prediction"
            and isinstance(claim.fact, Occurrence | Setting)
            and (step := self._standing(claim.fact))
        ):
            return step
        if claim.kind != "association" and (step := self._prediction(claim.fact)):
            return step
        if claim.kind == "prediction":
            raise InputError("This prediction has no match now. It was retracted, or its events are forgotten.")
        raise InputError("This fact does not hold now. Check its spelling, or explain the record that ended it.")

    def _later_step(self, premise: _Premise) -> Step:
        if isinstance(premise, _Circular):
            return Step("circular", fact_json(premise.fact))
        if isinstance(premise, Lap):
            return self._lap(premise)
        if isinstance(premise, Term):
            return self._term(premise)
        if isinstance(premise, Membership) or self._view.is_given(premise):
            return self._given(premise)
        with suppress(OutOfTime):
            if self._derivations < self._view.max_rows:
                return self._deduced(premise)
        self._truncated = True
        return Step("unexplored", fact_json(premise))

    def _given(self, fact: Fact) -> Step:
        return Step("given", self._view.json(fact))

    def _standing(self, fact: Occurrence | Setting) -> Step | None:
        """A link stands for its latest event, or else for one of its deduced edges with attributes."""
        view = self._view
        if view.is_given(fact):
            return self._given(fact)
        if view.holds(fact):
            return self._deduced(fact, self._claim)
        if isinstance(fact, Setting) or fact.attrs:
            return None
        if events := view.occurrences(fact):
            return self._given(events[0])
        edges = view.deduced_edges(fact) if self._claim.kind is None else []
        return self._deduced(edges[0]) if edges else None

    def _deduced(self, fact: Occurrence | Setting, hint: Claim | None = None) -> Step:
        view = self._view
        if isinstance(fact, Occurrence) and fact.label == SAME_AS.name and view.entity(fact.src) != fact.src:
            return self._membership(fact)
        overruled = isinstance(fact, Setting) and view.given_setting(fact.node, fact.attr)
        kind: StepKind = "asserted" if overruled else "deduced"
        ways = ways_to_deduce(view, fact)
        if any(way.is_total for way in ways):
            return self._total(kind, fact, ways)
        earlier = self._from_earlier(ways, fact)
        return self._derive(kind, fact, _hinted(earlier, hint)) or self._loose(kind, fact, _hinted(ways, hint))

    def _from_earlier(self, ways: list[Way], fact: Occurrence | Setting) -> list[Way]:
        layer, rank = self._view.layer_of(fact), self._view.rank(fact)
        return [replace(way, start=replace(way.start, layer=layer, rank=rank)) for way in ways]

    def _membership(self, fact: Occurrence) -> Step:
        """It shows the rule and the match of the first merge on the way to the entity's name."""
        merges = merges_between(self._view, fact.src, fact.dst, Match())
        way, match = next(self._matches(self._from_earlier(ways_to_deduce(self._view, merges[0]), merges[0])))
        check = Check(kind="absence", text="no node of the entity has a lesser id")
        return self._step("deduced", fact_json(fact), way.rule, match, merges, [check])

    def _total(self, kind: StepKind, fact: Occurrence | Setting, ways: list[Way]) -> Step:
        """A premise for each match that gives a term, as far as the budget goes."""
        found, is_whole = terms_of(self._view, ways), False
        terms = [next(found)]
        with suppress(OutOfTime):
            terms.extend(islice(found, max(self._view.max_rows - self._derivations - 2, 0)))
            is_whole = next(found, None) is None
        self._derivations += 1 + len(terms)
        self._truncated |= not is_whole
        check = total_check(fact, terms, is_whole)
        return self._step(kind, fact_json(fact), terms[0].way.rule, terms[0].match, terms, [check])

    def _term(self, term: Term) -> Step:
        grounds = Grounds(self._view)
        try:
            grounds.add_way(term.way, term.match)
        except OutOfTime:
            grounds.is_cut = True
        self._truncated |= grounds.is_cut
        step = self._step("term", None, term.way.rule, term.match, grounds.premises, grounds.checks)
        step.values = term.values
        return step

    def _loose(self, kind: StepKind, fact: Occurrence | Setting, ways: list[Way]) -> Step:
        """A fact of a cycle of MIN or MAX may have no derivation from facts of lower rank."""
        for way, match in self._matches(ways):
            grounds = self._grounds(way, match)
            premises = [_Circular(one) if self._is_in_cycle(one, fact) else one for one in grounds.premises]
            check = Check(kind="circular", text="it rests on a value that improved through itself, or for ever")
            return self._step(kind, fact_json(fact), way.rule, match, premises, [*grounds.checks, check])
        check = Check(kind="circular", text="it rests on a value that improves for ever, and so is no fact")
        self._derivations += 1
        return Step(
            kind,
            fact_json(fact),
            ways[0].rule.name if len({way.rule.name for way in ways}) == 1 else None,
            {},
            [],
            [check],
        )

    def _is_in_cycle(self, premise: Fact, fact: Occurrence | Setting) -> TypeGuard[Occurrence | Setting]:
        view = self._view
        is_of_layer = not isinstance(premise, Membership) and view.layer_of(premise) == view.layer_of(fact)
        return is_of_layer and not view.is_given(premise)

    def _divergence(self) -> Step:
        view, claim = self._view, self._claim
        rule, laps = require_divergence(view, claim), []
        try:
            laps = improving_cycle(view, rule, claim.match)
        except OutOfTime:
            self._truncated = True
        text = "its value improves for ever" + ", since each lap of these terms gives a better one" * bool(laps)
        return self._step("divergence", None, rule, Match(claim.match), laps, [Check(kind="circular", text=text)])

    def _lap(self, lap: Lap) -> Step:
        name, value = lap.way.values[-1]
        check = Check(kind="value", text=f"{write_name(name)} = {format_expression(value)}", values=lap.inputs)
        premises = structure(lap.way.rule.pattern, lap.match)
        step = self._step("term", None, lap.way.rule, lap.match, premises, [check])
        step.values = {name: shown(lap.value)}
        return step

    def _alert(self, alert: Alert) -> Step:
        way = way_to_alert(self._view, self._claim.rule, alert)
        self._require_due(way.rule, alert.trigger.t_ms)
        if not (step := self._derive("alert", None, [way])):
            reason = "It was retracted, or its events are forgotten"
            raise InputError(f"This alert has no match now. {reason}. Give the `raised` record, with its `evidence`.")
        step.values = dict(alert.values)
        return self._timed(step, way.rule, alert.trigger.t_ms)

    def _conflict(self, slot: NodeAttribute) -> Step:
        """The conflict over an attribute; or, unless a violation was asked for, its only value."""
        values = self._view.values(slot.node, slot.attr)
        if len(values) > 1 and not any(way.combined for way in ways_to_deduce(self._view, values[-1])):
            return self._step("conflict", {"node": slot.node, "attr": slot.attr}, None, Match(), values, [])
        if self._claim.kind == "violation":
            raise InputError(f"The values of `{slot.attr}` of `{slot.node}` do not conflict now.")
        if step := self._standing(values[0] if values else Setting(slot.node, slot.attr, None)):
            return step
        raise InputError(f"Node `{slot.node}` has no attribute `{slot.attr}`.")

    def _prediction(self, fact: Predicted) -> Step | None:
        """Without its rule or its time, a prediction is taken to be the latest unsealed one of the fact."""
        view, claim = self._view, self._claim
        unsealed = (
            found
            for found in view.predictions(ends_of(fact)[0])
            if found.fact == fact and claim.rule in (None, found.rule.name) and claim.at_ms in (None, found.at_ms)
        )
        if claim.rule is None or claim.at_ms is None:
            if not (latest := next(unsealed, None)):
                return None
            unsealed = (found for found in [latest])
            claim = replace(claim, rule=latest.rule.name, at_ms=latest.at_ms)
        ways, rule = ways_to_predict(view, claim), rule_named(view, claim.rule)
        assert claim.at_ms is not None
        self._require_due(rule, claim.at_ms)
        step = self._derive("prediction", fact, _hinted(ways, claim))
        if not step and (given := view.given_for(fact)) and any(found.status == "fulfilled" for found in unsealed):
            check = Check(kind="exists", text="it came true, and so stands without a match")
            step = self._step("prediction", fact_json(fact), rule, Match(), given, [check])
        return step and self._timed(step, rule, claim.at_ms)

    def _require_due(self, rule: Rule, at_ms: int) -> None:
        waits_ms = None if isinstance(rule, DeduceRule) else wait_ms(rule)
        if waits_ms is not None and self._view.engine.watermark_ms - at_ms <= waits_ms:
            raise InputError(f"Rule `{rule.name}` gives nothing for that time until the watermark has moved on.")

    def _timed(self, step: Step, rule: Rule, at_ms: int) -> Step:
        assert not isinstance(rule, DeduceRule)
        step.at, step.sealed = self._view.times.write(at_ms), self._view.engine.watermark_ms - at_ms > seal_ms(rule)
        return step

    def _matches(self, ways: Iterable[Way]) -> Iterator[tuple[Way, Match]]:
        return ((way, match) for way in ways for match in way.matches(self._view))

    def _derive(self, kind: StepKind, fact: Predicted | None, ways: Iterable[Way]) -> Step | None:
        for way, match in self._matches(ways):
            grounds = self._grounds(way, match)
            return self._step(
                kind, fact_json(fact) if fact else None, way.rule, match, grounds.premises, grounds.checks
            )
        return None

    def _grounds(self, way: Way, match: Match) -> Grounds:
        grounds = Grounds(self._view)
        grounds.add_way(way, match)
        self._derivations += 1
        self._truncated |= grounds.is_cut
        return grounds

    def _step(
        self,
        kind: StepKind,
        fact: Json | None,
        rule: Rule | None,
        match: Match,
        premises: Iterable[_Premise],
        checks: list[Check],
    ) -> Step:
        nodes = {var: match.nodes[var] for var in (named_nodes(rule.pattern) if rule else ()) if var in match.nodes}
        return Step(kind, fact, rule.name if rule else None, nodes, [*map(self._number, premises)], checks)

    def _number(self, premise: _Premise) -> int:
        if premise not in self._numbers:
            self._premises.append(premise)
            self._numbers[premise] = len(self._premises)
        return self._numbers[premise]


def _hinted(ways: list[Way], claim: Claim | None) -> list[Way]:
    """The same ways, after those that lead to the match which the record showed."""
    if claim is None:
        return ways
    preferred = []
    for way in ways:
        if way.rule.name == claim.rule:
            nodes = {var: claim.match[var] for var in named_nodes(way.rule.pattern) if var in claim.match}
            preferred.append(replace(way, start=replace(way.start, nodes={**nodes, **way.start.nodes})))
    return preferred + ways
