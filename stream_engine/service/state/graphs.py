"""The graphs of one journal partition. All here is synchronous, and depends only on the entries that it is given."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import Self, TypeAlias

from stream_engine.core.engine import GraphEngine, Limits, Options, Share, Snapshot
from stream_engine.errors import LimitError, MemoryLimitError, RuleError, SnapshotError
from stream_engine.formats.messages.columns import as_one_message, from_bytes
from stream_engine.formats.messages.results import Results
from stream_engine.learning.models.loading import load_model
from stream_engine.service.memory import release
from stream_engine.service.problems import log
from stream_engine.service.rules import rules_of
from stream_engine.service.state.formats import Batch, Config, Halt, Saved, SavedGraph
from stream_engine.service.status import UnavailableError

_LARGE_BYTES = 2**20

Outcome: TypeAlias = Results | Halt


class Graphs:
    """Engines by the name of their graph, as they stand after all entries before `offset`.

    A graph whose engine fails is halted: its engine is dropped, and its entries are passed over.
    """

    def __init__(self, model_folder: Path) -> None:
        self.offset = 0
        self.config: Config | None = None
        self.shards: dict[str, tuple[int, int]] = {}
        """Which shard of each graph this is, and of how many."""
        self.engines: dict[str, GraphEngine] = {}
        self.halts: dict[str, Halt] = {}
        self._stored_bytes = Counter[str]()
        """The size of each graph's last snapshot, and of its batches since."""
        self._load_model = partial(load_model, folder=model_folder)

    @classmethod
    def restore(cls, saved: Saved, model_folder: Path, only: str | None = None) -> Self:
        graphs = cls(model_folder)
        graphs.offset, graphs.config = saved.offset, saved.config
        for graph in saved.graphs:
            if only in (None, graph.name):
                graphs.shards[graph.name] = graph.shard, graph.shards
                if isinstance(graph.state, Halt):
                    graphs.halts[graph.name] = graph.state
                else:
                    graphs.engines[graph.name] = graphs._restored(graph.state)
                    graphs._stored_bytes[graph.name] = len(graph.state)
        return graphs

    def capture(self) -> Callable[[], Saved]:
        """Take a quick copy. The function returned encodes it, and may run on any thread."""
        offset, config, shards, halts = self.offset, self.config, dict(self.shards), dict(self.halts)
        snapshots = {name: engine.capture() for name, engine in self.engines.items()}

        def encode() -> Saved:
            graphs = [SavedGraph(n, *shards[n], halts.get(n) or snapshots.pop(n).to_bytes()) for n in sorted(shards)]
            self._stored_bytes = Counter({g.name: len(g.state) for g in graphs if isinstance(g.state, bytes)})
            return Saved(offset, config, graphs)

        return encode

    def weight(self, name: str) -> int:
        """About how much memory a graph takes. Its tables hold no texts, which its stored form does."""
        return self.engines[name].nbytes() + self._stored_bytes[name] if name in self.engines else 0

    def apply(self, batch: Batch, offset: int) -> Outcome:
        self._stored_bytes[batch.graph] += len(batch.updates)
        updates, hold_ms, now_ms = from_bytes(batch.updates), batch.hold_ms, batch.now_ms
        return self._step(
            batch.graph, offset, lambda: self.engine_for(batch).apply(updates, hold_ms=hold_ms, now_ms=now_ms)
        )

    def apply_at_once(self, batches: list[Batch], offset: int) -> Outcome:
        """Apply some batches of one graph as one message, so that a delete cancels an insert before any rule fires."""

        def step() -> Results:
            updates, last = as_one_message([from_bytes(batch.updates) for batch in batches]), batches[-1]
            return self.engine_for(last).apply(updates, hold_ms=last.hold_ms, now_ms=last.now_ms)

        return self._step(batches[-1].graph, offset, step)

    def engine_for(self, batch: Batch) -> GraphEngine:
        """The engine of the batch's graph, which is made at its first batch."""
        if batch.graph not in self.engines:
            self.shards[batch.graph] = batch.shard, batch.shards
            self.engines[batch.graph] = self._created(batch.graph)
        return self.engines[batch.graph]

    def configure(self, config: Config) -> None:
        """Take a new config. Each graph's rules are then changed by `change_rules`."""
        before, self.config = self.config, config
        for name in list(self.engines):
            if before and before.limits != config.limits:
                snapshot = self.engines.pop(name).capture()
                if self._stored_bytes[name] > _LARGE_BYTES:
                    release()  # An engine has cycles, so there would be three copies.
                self.engines[name] = self._restored(snapshot)
            engine = self.engines[name]
            engine.options = replace(engine.options, lateness_ms=config.lateness_ms, history_ms=config.history_ms)

    def change_rules(self, name: str, offset: int) -> Outcome:
        return self._step(name, offset, lambda: self.engines[name].change_rules(rules_of(self._config)))

    def uncovered(self) -> dict[str, int]:
        """For each rule that some graph holds back, the time from which it fires in all."""
        return dict(sorted((item for e in self.engines.values() for item in e.uncovered().items()), key=itemgetter(1)))

    def halt(self, name: str, offset: int, reason: str) -> Halt:
        """The entry at `offset` has failed. A graph that was halted already stays where it was."""
        self.engines.pop(name, None)
        self.halts[name] = Halt(name, self.halts[name].offset if name in self.halts else offset, reason)
        return self.halts[name]

    def _step(self, name: str, offset: int, step: Callable[[], Results]) -> Outcome:
        try:
            return step()
        except (MemoryError, MemoryLimitError, UnavailableError, RuleError, SnapshotError):
            raise  # This worker lacks memory or a model's file. Another would not halt here.
        except LimitError as error:
            return self.halt(name, offset, str(error))
        except Exception as error:
            log.exception("The engine of graph %r failed.", name)
            return self.halt(name, offset, repr(error))

    @property
    def _config(self) -> Config:
        if self.config is None:
            raise SnapshotError("The journal has a batch before any rules. Only stream-engine may write there.")
        return self.config

    def _created(self, name: str) -> GraphEngine:
        config = self._config
        limits, share = Limits(**config.limits), Share(*self.shards[name])
        options = Options(name, config.lateness_ms, config.history_ms, limits, share)
        return GraphEngine(rules_of(config), options, load_model=self._load_model, timer=time.thread_time)

    def _restored(self, data: bytes | Snapshot) -> GraphEngine:
        limits = Limits(**self._config.limits)
        return GraphEngine.restore(data, limits=limits, load_model=self._load_model, timer=time.thread_time)
