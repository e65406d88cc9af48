"""One graph: a batch in, its changes out. Synchronous and deterministic, with no I/O and no clock of its own."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from stream_engine.arrays import FOREVER, TIMELESS
from stream_engine.core.capturing import capture, load_graph, load_results
from stream_engine.core.matching.predicates import Predicate
from stream_engine.core.options import Limits, Options
from stream_engine.core.prediction.predictor import Unsealed
from stream_engine.core.prediction.shares import Share
from stream_engine.core.program import Program
from stream_engine.core.snapshots import Snapshot
from stream_engine.core.stepping import Clock
from stream_engine.core.store.graph import Graph
from stream_engine.errors import MemoryLimitError, RuleError, StreamEngineError
from stream_engine.formats.messages.results import Block, Results
from stream_engine.formats.messages.updates import Updates
from stream_engine.language.parser import parse_rules
from stream_engine.language.syntax import Model, RuleSet
from stream_engine.language.timing import seal_ms

__all__ = ["GraphEngine", "Limits", "Options", "RuleStats", "Share", "Snapshot", "Stats"]

ModelLoader = Callable[[Model], Predicate]


@dataclass(frozen=True)
class RuleStats:
    """`matches` and `seconds` count from when the rule was loaded; the outcomes survive a restore."""

    matches: int
    """The facts, violations, predictions or alerts that it has added."""
    seconds: float
    """The engine's time, shared out by the rows that each rule has looked at."""
    fulfilled: int = 0
    expired: int = 0
    since_ms: int | None = None
    """The watermark from which sealed predictions are counted, or `None` for the start."""
    raised: int = 0
    retracted: int = 0
    """The records of an ALERT rule."""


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
    alerts: int = 0
    """The unsealed ones, with those that ONCE PER leaves out."""


class GraphEngine:
    """`timer` reads a clock of seconds, for statistics alone."""

    def __init__(
        self,
        rules: RuleSet,
        options: Options | None = None,
        *,
        load_model: ModelLoader | None = None,
        timer: Callable[[], float] | None = None,
        _state: tuple[Graph, Clock] | None = None,
    ) -> None:
        self._options = options or Options()
        self.graph, self._clock = _state or (Graph(), Clock())
        self._load_model, self._timer = load_model, timer or float
        self._is_in_batch, self._batch_size = False, 0
        self._seconds = 0.0
        self.program = Program(self.graph, rules, self._models_of(rules), self._options, self._clock)

    @property
    def rules(self) -> RuleSet:
        return self.program.rules

    @property
    def models(self) -> Mapping[str, Predicate]:
        return self.program.models

    @property
    def options(self) -> Options:
        """They may be replaced between batches by others that differ in lateness and history."""
        return self._options

    @options.setter
    def options(self, options: Options) -> None:
        self._options, self.program.stepper.expiry = options, self.program.expiry(options.history_ms)

    @property
    def batch(self) -> int:
        """The number of the last batch."""
        return self._clock.batch

    @property
    def watermark_ms(self) -> int:
        """`TIMELESS` until there is one."""
        return self._clock.now.watermark_ms

    def apply(
        self, updates: Updates, *, hold_ms: int | None = None, stop_ms: int = FOREVER, now_ms: int = FOREVER
    ) -> Results:
        """Apply one batch, which arrived at `now_ms`. The watermark goes no further than `hold_ms`.

        An event dated after its arrival is applied, but moves the watermark only in a batch that arrives at its time or
        later. With no updates, it is a batch only if the watermark moves, as it may then or when a hold is lifted. To
        look at the graph as a trigger was sealed, `stop_ms` ends the batch right when the watermark has passed that.
        """
        stepper, lateness_ms = self.program.stepper, self._options.lateness_ms
        limit_ms = FOREVER if hold_ms is None else hold_ms
        if not len(updates) and stepper.idles(lateness_ms, limit_ms, now_ms):
            return self._results([])
        return self._as_batch(len(updates), lambda: stepper.apply(updates, lateness_ms, limit_ms, stop_ms, now_ms))

    def finish(self) -> Results:
        """Close all windows, as at the end of input: waiting rules fire, and every trigger is sealed."""
        now, rules = self._clock.now, self.rules.triggered_rules
        if now.latest_ms == TIMELESS or not rules:
            return self._results([])

        def close() -> None:
            now.watermark_ms = max(now.watermark_ms, now.latest_ms + max(map(seal_ms, rules)) + 1)
            self.program.stepper.end_batch()

        return self._as_batch(0, close)

    def change_rules(self, rules: RuleSet) -> Results:
        """Go on under other rules. The change is a batch, whose records are the difference."""
        if rules == self.rules:
            return self._results([])
        models = self._models_of(rules)

        def change() -> None:
            self.program = Program(self.graph, rules, models, self._options, self._clock, self.program)
            self._seconds = 0.0
            self.program.stepper.step()
            self.program.stepper.expire()
            self.program.stepper.end_batch()

        return self._as_batch(0, change)

    def current(self) -> Results:
        """All the associations, violations, and unsealed predictions and alerts that stand, as if each were new."""
        try:
            program = self._whole()
            return self._results(program.deducer.current() + program.predictor.current() + program.alerter.current())
        finally:
            self._forget_scores()

    def uncovered(self) -> dict[str, int]:
        """The rules that are held back because events that they read were forgotten, each with the time it fires from.

        That is `FOREVER` for one that looks back without end.
        """
        held = self.program.held(self.watermark_ms)
        return {name: hold.from_ms for name, hold in held.items() if hold.from_ms > self.watermark_ms}

    def nbytes(self) -> int:
        """The memory of the tables and their indexes, without the names. It may be asked in the middle of a batch."""
        tables = self.graph.store.tables + [denial.table for denial in self.program.deducer.denials]
        return sum(table.nbytes() for table in tables) + self.program.predictor.nbytes() + self.program.alerter.nbytes()

    def busiest_rule(self) -> str | None:
        """The rule to blame for the current or the last batch, or `None` if rules did little beside its updates."""
        return self.program.busiest_rule(self._batch_size)

    def unsealed(self) -> Unsealed:
        return self.program.predictor.unsealed()

    def stats(self) -> Stats:
        program, matches, rows = self.program, Counter[str](), Counter[str]()
        for clause in program.clauses:
            shares = sum(member.results for member in clause.members) + len(clause.members)
            for member in clause.members:
                matches[member.rule] += member.results
                rows[member.rule] += clause.rows * (member.results + 1) // shares
        rate = self._seconds / max(int(program.context.rows), 1)
        outcomes: dict[str, tuple[Any, ...]] = {
            one.rule.name: (one.fulfilled, one.expired, None if one.since_ms == TIMELESS else one.since_ms)
            for one in program.predictor.rules
        }
        outcomes |= {one.rule.name: (0, 0, None, one.raised, one.retracted) for one in program.alerter.rules}
        names = (rule.name for rule in self.rules.rules)
        rules = {name: RuleStats(matches[name], rate * rows[name], *outcomes.get(name, ())) for name in names}
        store = self.graph.store
        return Stats(
            rules,
            nodes=store.node_count(),
            edges=sum(table.given for table in store.edge_tables),
            facts=program.deducer.facts.count,
            predictions=program.predictor.held.count,
            table_bytes=self.nbytes(),
            unmatched_deletes=self._clock.unmatched_deletes,
            alerts=program.alerter.held.count,
        )

    def capture(self) -> Snapshot:
        return capture(self.graph, self._whole(), self._options, self._clock)

    @classmethod
    def restore(
        cls,
        data: bytes | Snapshot,
        *,
        limits: Limits | None = None,
        load_model: ModelLoader | None = None,
        timer: Callable[[], float] | None = None,
    ) -> "GraphEngine":
        """An engine that goes on to give the same bytes as the one that was captured."""
        snapshot = data if isinstance(data, Snapshot) else Snapshot.from_bytes(data)
        header = snapshot.header
        stored, share = header.options, header.share
        options = Options(
            stored.graph,
            stored.lateness_ms,
            stored.history_ms,
            limits or Limits(),
            Share(share.index, share.count, share.start_ms, share.stop_ms),
        )
        rules = parse_rules(header.rules, header.source)
        engine = cls(rules, options, load_model=load_model, timer=timer, _state=load_graph(snapshot))
        load_results(snapshot, engine.program)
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

    def _whole(self) -> Program:
        if self._is_in_batch:
            raise StreamEngineError("This engine stopped in the middle of a batch. Restore a snapshot, or start anew.")
        return self.program

    def _as_batch(self, size: int, work: Callable[[], Block | None]) -> Results:
        """`work` takes the steps for `size` updates, and may return notices of late events."""
        self._whole().begin_batch()
        self._batch_size, self._is_in_batch, began_s = size, True, self._timer()
        try:
            late = work()
            blocks = ([late] if late and late.size else []) + self.program.deducer.report()
            blocks += self.program.predictor.report() + self.program.alerter.report()
            self.graph.store.end_batch()
            self.graph.store.reclaim()
        except (MemoryLimitError, MemoryError) as error:
            raise self._blamed(str(error) if isinstance(error, MemoryLimitError) else "none is left") from error
        self._forget_scores()
        self._clock.batch += 1
        self._is_in_batch, self._seconds = False, self._seconds + self._timer() - began_s
        return self._results(blocks)

    def _blamed(self, reason: str) -> MemoryLimitError:
        if rule := self.busiest_rule():
            culprit, advice = f"Rule `{rule}`", "Narrow the rule"
        else:
            culprit, advice = "The given graph", "Keep less of it, with deletes, `KEEP` or a shorter `history`"
        return MemoryLimitError(
            f"{culprit} takes too much memory: {reason.rstrip('.')}. {advice}, or allow more memory."
        )

    def _forget_scores(self) -> None:
        for oracle in self.program.context.oracles.values():
            oracle.forget()

    def _results(self, blocks: list[Block]) -> Results:
        return Results(self._options.graph, self._clock.batch, blocks, self.program.variables)
