"""Feeds updates to the engine in order of time, and records what it predicted when."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from stream_engine.arrays import FOREVER, TIMELESS, Ints, concat, pack, run_starts, where
from stream_engine.core.engine import GraphEngine, ModelLoader, Options, Share
from stream_engine.errors import InputError
from stream_engine.formats.messages.columns import concatenate, from_rows, take
from stream_engine.formats.messages.results import Block, Results
from stream_engine.formats.messages.updates import DELETE_EDGE, DELETE_NODE, TICK, Updates, is_event
from stream_engine.language.syntax import PredictRule, RuleSet
from stream_engine.learning.forecasting.history import History
from stream_engine.learning.forecasting.one_edge import OneEdgeRules
from stream_engine.learning.forecasting.scoring import EvidenceScorer
from stream_engine.learning.forecasting.standing import (
    PredictionSpans,
    Recorded,
    StandingSource,
    head_label,
    link_rules,
)


@dataclass(frozen=True)
class Stream:
    """Updates in order of time. One that is no event counts as made at the latest event before it in the input."""

    updates: Updates
    made_ms: Ints

    @classmethod
    def of(cls, updates: Updates) -> Self:
        events = is_event(updates)
        clock_ms = np.maximum.accumulate(np.where(events, updates.t_ms, TIMELESS))
        made_ms = np.where(events, updates.t_ms, clock_ms)
        order = made_ms.argsort(kind="stable")
        order = order[updates.op[order] != TICK]
        return cls(take(updates, order), made_ms[order])

    def before(self, moment_ms: int) -> "Stream":
        stop = self.rows_before(moment_ms)
        return Stream(self.rows(0, stop), self.made_ms[:stop])

    def rows_before(self, moment_ms: int) -> int:
        return int(self.made_ms.searchsorted(moment_ms))

    def rows(self, start: int, stop: int) -> Updates:
        return take(self.updates, slice(start, stop))


def prepare_scorer(
    rules: RuleSet, stream: Stream, moments_ms: Ints, *, background: bool = True, load_model: ModelLoader | None = None
) -> EvidenceScorer:
    """A scorer that can be asked at each of the ascending `moments_ms`, and knows then what was made before."""
    if np.isin(stream.updates.op[stream.rows_before(moments_ms[0]) :], (DELETE_EDGE, DELETE_NODE)).any():
        raise InputError("A delete comes after the first test event, and would change the past. Move or drop it.")
    numbered = link_rules(rules)
    history = History.of(stream.updates, map(head_label, numbered))
    one_edge = OneEdgeRules(rules, history)
    sources: list[StandingSource] = [one_edge]
    others = {rule.name: number for number, rule in enumerate(numbered) if number not in one_edge.covered}
    if others:
        chosen = [numbered[number] for number in others.values()]
        engine = engine_for(rules, chosen, int(moments_ms[0]), load_model)
        records = RecordReader(others, history)
        sources.append(Recorded(records.issued(_batches(engine, stream, moments_ms)), numbered, history))
    return EvidenceScorer(history, numbered, sources, background=background)


def engine_for(
    rules: RuleSet, chosen: Sequence[PredictRule], first_ms: int, load_model: ModelLoader | None
) -> GraphEngine:
    """An engine for the `chosen` rules, that skips the triggers whose windows end before `first_ms`."""
    share = Share(start_ms=first_ms - max(rule.high_ms for rule in chosen))
    reduced = replace(rules, rules=(*rules.deduce_rules, *chosen))
    return GraphEngine(reduced, Options(share=share), load_model=load_model)


def tick(moment_ms: int) -> Updates:
    return from_rows([(TICK, None, None, None, moment_ms, None, None, None, None)])


def _batches(engine: GraphEngine, stream: Stream, moments_ms: Ints) -> Iterator[tuple[int, Results]]:
    done = 0
    for moment_ms in moments_ms.tolist():
        start, done = done, stream.rows_before(moment_ms)
        yield moment_ms, engine.apply(concatenate([stream.rows(start, done), tick(moment_ms)]))


class RecordReader:
    """Reads an engine's prediction records in the codes of a history, with the rules numbered by `numbers`."""

    def __init__(self, numbers: dict[str, int], history: History) -> None:
        self._numbers, self._names = numbers, history.graph.names

    def issued(self, batches: Iterable[tuple[int, Results]]) -> PredictionSpans:
        """A prediction stands from the batch that first reports it until one retracts it."""
        parts = []
        for moment_ms, results in batches:
            for block in results.blocks:
                if block.prediction and block.status in ("open", "retracted"):
                    facts = (np.full(block.size, fact) for fact in (moment_ms, int(block.status == "retracted")))
                    parts.append((*self.columns(block), *facts))
        rule, src, dst, at_ms, moments_ms, retracted = (concat([part[field] for part in parts]) for field in range(6))
        keys = pack([rule, src, dst, at_ms])
        order = keys.argsort(kind="stable")
        changes = order[run_starts(keys[order]) | run_starts(retracted[order])]
        until_ms = np.where(np.roll(run_starts(keys[changes]), -1), FOREVER, np.roll(moments_ms[changes], -1))
        opened = where(retracted[changes] == 0)
        rows = changes[opened]
        return PredictionSpans(rule[rows], src[rows], dst[rows], at_ms[rows], moments_ms[rows], until_ms[opened])

    def columns(self, block: Block) -> tuple[Ints, Ints, Ints, Ints]:
        """The rule, source, destination and t* of each record."""
        assert block.prediction
        src, dst = (np.array([*map(self._names.code, block.column(end))], np.int64) for end in (0, 1))
        return np.full(block.size, self._numbers[block.prediction.name]), src, dst, np.array(block.column(2), np.int64)
