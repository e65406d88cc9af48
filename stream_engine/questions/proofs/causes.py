"""The updates of a batch that an invalidation, a retraction or a clearing rested on."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from stream_engine.arrays import FOREVER
from stream_engine.core.engine import GraphEngine
from stream_engine.core.matching.predicates import Predicate
from stream_engine.errors import InputError
from stream_engine.formats.messages.columns import take, to_messages
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.formats.messages.updates import Updates
from stream_engine.language.syntax import AlertRule, Model
from stream_engine.questions.budget import Budget, OutOfTime
from stream_engine.questions.facts import Occurrence, Predicted, Setting, ends_of
from stream_engine.questions.proofs.answers import Cause, Explanation
from stream_engine.questions.proofs.claims import (
    Alert,
    Claim,
    NodeAttribute,
    read_claim,
    rule_named,
    sealed_after_ms,
    way_to_alert,
    ways_to_deny,
    ways_to_predict,
)
from stream_engine.questions.proofs.differences import Differences, Sides
from stream_engine.questions.proofs.effects import effects_on
from stream_engine.questions.proofs.proving import prove
from stream_engine.questions.view import View
from stream_engine.questions.ways import Way, ways_of


def explain_change(
    before: GraphEngine,
    updates: Updates,
    record: Mapping[str, Any],
    times: TimeFormat,
    *,
    hold_ms: int | None = None,
    now_ms: int = FOREVER,
    load_model: Callable[[Model], Predicate] | None = None,
    budget: Budget | None = None,
) -> Explanation:
    """The proof that `before` had for a record's subject, and the updates that undid it. They are applied to a copy."""
    budget = budget or Budget()
    view = View(before, times, budget)
    claim = read_claim(times, record)
    proof = prove(view, claim)

    after = GraphEngine.restore(
        before.capture(),
        limits=before.options.limits,
        load_model=load_model or (lambda model: before.models[model.name]),
    )
    stop_forgetting(after)
    differences, complete = Differences(), True
    after.apply(updates, hold_ms=hold_ms, stop_ms=sealed_after_ms(before.rules, claim), now_ms=now_ms)
    updates = take(updates, slice(after.program.stepper.taken))  # Those after the seal did not count.
    try:
        _trace(claim, Sides(View(before, times, budget), View(after, times, budget)), differences)
    except OutOfTime:
        complete = False

    effects = dict(effects_on(differences, updates, now_ms, Sides(view, View(after, times, budget))))
    rows = sorted(effects)[: budget.rows]
    messages = to_messages(take(updates, np.array(rows, np.int64)), times, before.options.graph)
    causes = [Cause(row, message, effects[row]) for row, message in zip(rows, messages, strict=True)]
    truncated = not complete or len(effects) > len(rows)
    return Explanation(proof=proof, causes=causes, truncated=truncated, as_of=before.batch)


def stop_forgetting(engine: GraphEngine) -> None:
    engine.options = replace(engine.options, history_ms=FOREVER)


def _trace(claim: Claim, sides: Sides, differences: Differences) -> None:
    before, after = sides
    match claim.fact:
        case None if claim.kind == "divergence":
            differences.of_all_reads(ways_of(rule_named(before, claim.rule)), before)
        case Alert() as alert:
            _trace_alert(way_to_alert(before, claim.rule, alert), sides, differences)
        case None:
            differences.of_ways(ways_to_deny(before, claim), sides)
        case NodeAttribute() as slot:
            differences.of_given_value(slot, sides)
            differences.of_asserted(slot, sides)
        case fact if claim.kind == "prediction":
            if claim.rule is None or claim.at_ms is None:
                raise InputError("To explain a retraction, give its record, with `rule` and `at`.")
            differences.of_ways(ways_to_predict(before, claim), sides)
            if isinstance(fact, Predicted) and any(
                one.fact == fact and one.status == "fulfilled" for one in before.predictions(ends_of(fact)[0])
            ):
                # It stood by having come true, so a value went, if only for a while.
                differences.given |= dict.fromkeys(before.given_for(fact))
        case Occurrence() as link:
            differences.given |= dict.fromkeys([] if link.attrs else after.occurrences(link))
            differences.of_fact(link, sides)
        case Setting(node, attr, key) as fact:
            if not differences.of_given_value(NodeAttribute(node, attr), sides):
                differences.of_fact(fact, sides)
                if key is None:
                    differences.of_asserted(NodeAttribute(node, attr), sides.swapped)
    differences.follow()


def _trace_alert(way: Way, sides: Sides, differences: Differences) -> None:
    """An alert that still has its match was left out by ONCE PER, because others of the same nodes came or went."""
    differences.of_ways([way], sides)
    assert isinstance(way.rule, AlertRule)
    for match in islice(way.matches(sides.there), bool(way.rule.once_per)):
        nodes = {var: match.nodes[var] for var in way.rule.once_per}
        rivals = replace(way, start=replace(way.start, nodes=nodes, edges={}, at_ms=None), wanted=())
        differences.of_ways([rivals], sides)
        differences.of_ways([rivals], sides.swapped)
