"""The graphs of one journal partition. All here is synchronous, and depends only on the entries that it is given."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Self, TypeAlias

from stream_engine.core.engine import GraphEngine, Limits, Options, Share, Snapshot
from stream_engine.errors import LimitError, RuleError, SnapshotError
from stream_engine.formats.messages.columns import from_bytes
from stream_engine.formats.messages.results import Results
from stream_engine.learning.models.loading import load_model
from stream_engine.service.context import log
from stream_engine.service.rules import rules_of
from stream_engine.service.state.formats import Batch, Config, Halt, Saved, SavedGraph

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
        return graphs

    def capture(self) -> Callable[[], Saved]:
        """Take a quick copy. The function returned encodes it, and may run on any thread."""
        offset, config, shards, halts = self.offset, self.config, dict(self.shards), dict(self.halts)
        snapshots = {name: engine.capture() for name, engine in self.engines.items()}

        def encode() -> Saved:
            graphs = [SavedGraph(n, *shards[n], halts.get(n) or snapshots.pop(n).to_bytes()) for n in sorted(shards)]
            return Saved(offset, config, graphs)

        return encode

    def apply(self, batch: Batch, offset: int) -> Outcome:
        updates = from_bytes(batch.updates)
        return self._step(batch.graph, offset, lambda: self.engine_for(batch).apply(updates, hold_ms=batch.hold_ms))

    def engine_for(self, batch: Batch) -> GraphEngine:
        """The engine of the batch's graph, which is made at its first batch."""
        if batch.graph not in self.engines:
            self.shards[batch.graph] = batch.shard, batch.shards
            self.engines[batch.graph] = self._created(batch.graph)
        return self.engines[batch.graph]

    def configure(self, config: Config) -> None:
        """Take a new config. Each graph's rules are then changed by `change_rules`."""
        before, self.config = self.config, config
        for name, engine in self.engines.items():
            if before and before.limits != config.limits:
                engine = self.engines[name] = self._restored(engine.capture())
            engine.options = replace(engine.options, lateness_ms=config.lateness_ms, history_ms=config.history_ms)

    def change_rules(self, name: str, offset: int) -> Outcome:
        return self._step(name, offset, lambda: self.engines[name].change_rules(rules_of(self._config)))

    def _step(self, name: str, offset: int, step: Callable[[], Results]) -> Outcome:
        try:
            return step()
        except (MemoryError, RuleError, SnapshotError):
            raise  # This machine lacks memory or a model's file. Another would not halt here, and replay must agree.
        except Exception as error:
            if not isinstance(error, LimitError):
                log.exception("The engine of graph %r failed.", name)
            self.engines.pop(name, None)
            self.halts[name] = Halt(name, offset, str(error) if isinstance(error, LimitError) else repr(error))
            return self.halts[name]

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
