"""One graph: a batch in, its changes out. Synchronous and deterministic, with no I/O and no clock of its own."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field

import numpy as np

from stream_engine.arrays import FOREVER, TIMELESS, Ints, greatest, least, where
from stream_engine.core.deduction.deducer import Deducer
from stream_engine.core.matching.clauses import Context, Tuning
from stream_engine.core.matching.predicates import Predicate
from stream_engine.core.matching.search import Limits
from stream_engine.core.prediction.predictor import Moment, Predictor
from stream_engine.core.prediction.shares import Share
from stream_engine.core.store.graph import LABEL_IN_TIME, Graph
from stream_engine.core.store.housekeeping import Housekeeper
from stream_engine.core.store.snapshots import Snapshot
from stream_engine.core.store.table import NOW
from stream_engine.core.store.updating import apply_updates, remove_edges
from stream_engine.errors import RuleError, StreamEngineError
from stream_engine.formats.messages.results import Block, Late, Results
from stream_engine.formats.messages.updates import TICK, Updates, is_event
from stream_engine.language.parser import parse_rules
from stream_engine.language.printer import format_rules
from stream_engine.language.syntax import Model, RuleSet
from stream_engine.language.timing import labels_in_predictions, retention

__all__ = ["GraphEngine", "Limits", "Options", "RuleStats", "Share", "Snapshot", "Stats", "Tuning"]

ModelLoader = Callable[[Model], Predicate]


@dataclass(frozen=True)
class Options:
    graph: str = "default"
    lateness_ms: int = 0
    history_ms: int = 7 * 86_400_000
    limits: Limits = field(default_factory=Limits)
    share: Share = field(default_factory=Share)
    tuning: Tuning = field(default_factory=Tuning)


@dataclass(frozen=True)
class RuleStats:
    """`matches` and `seconds` count from when the rule was loaded; the outcomes survive a restore."""

    matches: int
    """The facts, violations or predictions that it has added."""
    seconds: float
    """Rules that share a plan share its time, by their matches."""
    fulfilled: int = 0
    expired: int = 0
    since_ms: int | None = None
    """The watermark from which sealed predictions are counted, or `None` for the start."""


@dataclass(frozen=True)
class Stats:
    rules: dict[str, RuleStats]
    nodes: int
    edges: int
    facts: int
    predictions: int
    table_bytes: int
    """The memory of the tables and their indexes, without the names."""
    unmatched_deletes: int


@dataclass
class _Progress:
    """How far a graph has got."""

    batch: int = 0
    watermark_ms: int = TIMELESS
    latest_ms: int = TIMELESS
    tick_ms: int = TIMELESS
    kept_ms: int = TIMELESS
    """The watermark that KEEP has been applied for."""
    unmatched_deletes: int = 0
    sizes: dict[str, int] = field(default_factory=dict)

    @property
    def moment(self) -> Moment:
        return Moment(self.watermark_ms, self.latest_ms)


class GraphEngine:
    """`options` may be replaced between batches by others that differ in lateness and history."""

    def __init__(
        self,
        rules: RuleSet,
        options: Options | None = None,
        *,
        load_model: ModelLoader | None = None,
        timer: Callable[[], float] | None = None,
        _state: tuple[Graph, _Progress] | None = None,
    ) -> None:
        self.options = options or Options()
        self.graph, self._progress = _state or (Graph(), _Progress())
        self._load_model, self._timer = load_model, timer
        self._housekeeper = Housekeeper(self.graph, self.options.tuning.slack, self._progress.sizes)
        self._is_broken = False
        self._adopt(rules, self._models_of(rules))

    @property
    def batch(self) -> int:
        """The number of the last batch."""
        return self._progress.batch

    @property
    def watermark_ms(self) -> int:
        """`TIMELESS` until there is one."""
        return self._progress.watermark_ms

    def apply(self, updates: Updates, *, hold_ms: int | None = None) -> Results:
        """Apply one batch. The watermark goes no further than `hold_ms`.

        With no updates, it is a batch only if the watermark moves, as it may when an earlier hold is lifted.
        """
        progress, before = self._progress, self._progress.moment
        events = where(is_event(updates))
        times_ms, ticks_ms = updates.t_ms.take(events), updates.t_ms[updates.op == TICK]
        with self._changing():
            progress.latest_ms = max(progress.latest_ms, greatest(times_ms) if len(events) else TIMELESS)
            progress.tick_ms = max(progress.tick_ms, greatest(ticks_ms) if len(ticks_ms) else TIMELESS)
            allowed_ms = max(progress.latest_ms - self.options.lateness_ms, progress.tick_ms)
            progress.watermark_ms = max(before.watermark_ms, min(allowed_ms, FOREVER if hold_ms is None else hold_ms))
            if not len(updates) and progress.moment == before:
                return self._results([])
            progress.unmatched_deletes += apply_updates(self.graph, updates)
            self._follow_changes(before)
            self._apply_keeps(least(times_ms) if len(events) else FOREVER)
            return self._end_batch(self._late(updates, events[times_ms < before.watermark_ms], before))

    def finish(self) -> Results:
        """Close all windows, as at the end of input: waiting rules predict, and every trigger is sealed."""
        progress, before = self._progress, self._progress.moment
        horizons_ms = self.predictor.catalogue.horizon_ms
        with self._changing():
            if progress.latest_ms == TIMELESS or not len(horizons_ms):
                return self._results([])
            progress.watermark_ms = max(before.watermark_ms, progress.latest_ms + greatest(horizons_ms) + 1)
            self._follow_changes(before)
            return self._end_batch([])

    def change_rules(self, rules: RuleSet) -> Results:
        """Go on under other rules. The change is a batch, whose records are the difference."""
        if rules == self.rules:
            return self._results([])
        models, deducer, predictor = self._models_of(rules), self.deducer, self.predictor
        with self._changing():
            self._adopt(rules, models)
            self.deducer.take_over(deducer)
            self.predictor.take_over(predictor, self._progress.moment)
            self._end_step()
            self._apply_keeps(TIMELESS)
            return self._end_batch([])

    def current(self) -> Results:
        """All the associations, violations and unsealed predictions that stand, as if each were new."""
        self._check_whole()
        return self._results([*self.deducer.current(), *self.predictor.current()])

    def stats(self) -> Stats:
        matches, seconds = Counter[str](), dict.fromkeys((rule.name for rule in self.rules.rules), 0.0)
        for clause in (*self.deducer.clauses, *self.predictor.catalogue.clauses):
            rate = clause.seconds / (int(clause.matches.sum()) + len(clause.names))
            for name, count in zip(clause.names, clause.matches.tolist(), strict=True):
                matches[name] += count
                seconds[name] += rate * (count + 1)
        rules = {name: RuleStats(matches[name], seconds[name]) for name in seconds}
        predictor, graph = self.predictor, self.graph
        counts = zip(
            predictor.catalogue.rules, predictor.ledger.outcomes.tolist(), predictor.since_ms.tolist(), strict=True
        )
        for rule, (expired, fulfilled), since_ms in counts:
            since_ms = None if since_ms == TIMELESS else since_ms
            rules[rule.name] = RuleStats(matches[rule.name], seconds[rule.name], fulfilled, expired, since_ms)
        return Stats(
            rules,
            nodes=int(np.count_nonzero(graph.nodes.label >= 0)),
            edges=len(graph.edges),
            facts=len(graph.facts),
            predictions=len(predictor.ledger.table),
            table_bytes=sum(table.nbytes for table in (*graph.tables.values(), predictor.ledger.table)),
            unmatched_deletes=self._progress.unmatched_deletes,
        )

    def capture(self) -> Snapshot:
        self._check_whole()
        options, rules = self.options, self.rules
        header = {
            "rules": rules.text or format_rules(rules),
            "source": rules.source,
            "options": {"graph": options.graph, "lateness_ms": options.lateness_ms, "history_ms": options.history_ms},
            "share": asdict(options.share),
            "progress": asdict(self._progress),
        }
        snapshot = Snapshot.of(self.graph, header)
        self.deducer.save(snapshot)
        self.predictor.save(snapshot)
        return snapshot

    @classmethod
    def restore(
        cls,
        data: bytes | Snapshot,
        *,
        limits: Limits | None = None,
        tuning: Tuning | None = None,
        load_model: ModelLoader | None = None,
        timer: Callable[[], float] | None = None,
    ) -> "GraphEngine":
        """An engine that goes on to give the same bytes as the one that was captured."""
        snapshot = data if isinstance(data, Snapshot) else Snapshot.from_bytes(data)
        header = snapshot.header
        share = Share(**header["share"])
        options = Options(**header["options"], limits=limits or Limits(), share=share, tuning=tuning or Tuning())
        progress = _Progress(**header["progress"] | {"sizes": dict(header["progress"]["sizes"])})
        rules = parse_rules(header["rules"], header["source"])
        engine = cls(rules, options, load_model=load_model, timer=timer, _state=(snapshot.graph(), progress))
        engine.deducer.load(snapshot)
        engine.predictor.load(snapshot)
        return engine

    def _models_of(self, rules: RuleSet) -> Mapping[str, Predicate]:
        if not rules.models:
            return {}
        if self._load_model is None:
            raise RuleError("Models cannot be used here.", rules.source, *rules.models[0].place)
        try:
            return {model.name: self._load_model(model) for model in rules.models}
        except RuleError as error:
            raise RuleError(error.reason, rules.source, error.line, error.column) from error

    def _adopt(self, rules: RuleSet, models: Mapping[str, Predicate]) -> None:
        graph, options = self.graph, self.options
        graph.names.pinned.clear()
        graph.values.pinned.clear()
        self.rules, self.models = rules, models
        self._context = Context(graph, options.limits, options.tuning, models, self._timer)
        self.deducer = Deducer(self._context, rules, reports=options.share.index == 0)
        self.predictor = Predictor(self._context, rules.predict_rules, options.share)
        self._retention, self._noticed = retention(rules), labels_in_predictions(rules)
        self._kept_labels = graph.labels.intern_all([keep.label for keep in rules.keeps])
        self._kept_spans_ms = np.array([keep.span_ms for keep in rules.keeps], np.int64)
        graph.nodes.reserve(len(graph.names.names))

    def _follow_changes(self, before: Moment) -> None:
        """One step: bring the facts and then the predictions up to date with the given graph."""
        self.predictor.update(self.deducer.update(), before, self._progress.moment)
        self._end_step()

    def _end_step(self) -> None:
        self.graph.end_step()
        self.predictor.ledger.table.end_step()

    def _apply_keeps(self, earliest_new_ms: int) -> None:
        """Delete the events that KEEP no longer keeps. None that is new to it lies before `earliest_new_ms`."""
        progress, spans_ms = self._progress, self._kept_spans_ms
        if len(spans_ms) and progress.watermark_ms != TIMELESS:
            low_ms = np.maximum(np.minimum(progress.kept_ms - spans_ms, earliest_new_ms), TIMELESS + 1)
            during = low_ms, progress.watermark_ms - spans_ms - 1
            rows = self.graph.edges.lookup(LABEL_IN_TIME, (self._kept_labels,), len(spans_ms), during).distinct_rows(
                NOW
            )
            if len(rows):
                remove_edges(self.graph, rows)
                self._follow_changes(progress.moment)
        progress.kept_ms = progress.watermark_ms

    def _late(self, updates: Updates, rows: Ints, before: Moment) -> list[Block]:
        if self.options.share.index or not self._noticed:
            return []
        if None not in self._noticed:
            rows = rows[np.array([updates.label[row] in self._noticed for row in rows.tolist()], np.bool_)]
        return [Late(updates, rows, before.watermark_ms)] if len(rows) else []

    def _end_batch(self, notices: list[Block]) -> Results:
        self._progress.batch += 1
        results = self._results([*notices, *self.deducer.report(), *self.predictor.report()])
        predictions = self.predictor.ledger.table
        self._housekeeper.end_batch(self._retention, self.watermark_ms, self.options.history_ms, predictions)
        self._context.results = 0
        return results

    def _results(self, blocks: list[Block]) -> Results:
        return Results(self.options.graph, self.batch, self.graph.names.names, blocks)

    @contextmanager
    def _changing(self) -> Iterator[None]:
        self._check_whole()
        self._is_broken = True
        yield
        self._is_broken = False

    def _check_whole(self) -> None:
        if self._is_broken:
            raise StreamEngineError("This engine stopped in the middle of a batch. Restore a snapshot, or start anew.")
