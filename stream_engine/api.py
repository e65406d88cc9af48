"""The engine for Python programs: updates and records as dicts."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

from pydantic import ValidationError

from stream_engine.arrays import FOREVER, TIMELESS
from stream_engine.core.engine import GraphEngine, Snapshot
from stream_engine.core.store.exporting import given_edges, given_nodes
from stream_engine.errors import InputError
from stream_engine.formats.messages.columns import concatenate, from_rows
from stream_engine.formats.messages.decoding import Decoder
from stream_engine.formats.messages.encoding import rejected_record, to_dicts
from stream_engine.formats.messages.results import Results
from stream_engine.formats.messages.times import TimeUnit
from stream_engine.language.parser import parse_rules
from stream_engine.language.syntax import RuleSet
from stream_engine.learning.models import model_loader
from stream_engine.machine import now_ms
from stream_engine.questions.inspector import Budget, Inspector
from stream_engine.settings import EngineSettings, GraphSettings

if TYPE_CHECKING:
    import networkx as nx

Record = dict[str, Any]
Message = Mapping[str, Any] | Sequence[Mapping[str, Any]]


class _Settings(EngineSettings, GraphSettings):
    pass


class Engine:
    """One graph under a set of rules. It is not safe to use from two threads at once.

    The settings are those of `stream-engine run`. A `MODEL`'s file is found from `model_folder`.
    """

    def __init__(
        self,
        rules_text: str,
        *,
        graph: str = "default",
        time_unit: TimeUnit | None = None,
        lateness: str | timedelta = "0",
        history: str | timedelta = "7d",
        max_future: str | timedelta = "1h",
        max_results: int | None = None,
        max_facts: int | None = None,
        model_folder: str | PathLike[str] = ".",
    ) -> None:
        spans = {"lateness": lateness, "history": history, "max_future": max_future}
        limits = {"max_results": max_results, "max_facts": max_facts}
        self._settings = _checked({"graph": graph, "time_unit": time_unit, **limits, **spans})
        options = self._settings.engine_options(graph)
        self._engine = GraphEngine(_parsed(rules_text), options, load_model=model_loader(model_folder))

    @property
    def watermark(self) -> str | int | float | None:
        """As records write times, or `None` before the first event or tick."""
        watermark_ms = self._engine.watermark_ms
        return None if watermark_ms == TIMELESS else self._settings.times.write(watermark_ms)

    def apply(self, updates: Iterable[Message]) -> list[Record]:
        """Apply one batch, and return its records.

        A bad update gives a `rejected` record, whose `source` has its `index`, and the others are applied. Each item
        is a message, and a list among them is applied in one step or rejected whole.
        After a `LimitError` the engine cannot go on.
        """
        if isinstance(updates, Mapping | str | bytes):
            raise InputError("`apply` takes a list of updates. Put a single one in a list.")
        decoded = self._decoder.decode(updates, now_ms(), only_own=True)
        own = decoded.updates.get(self._decoder.graph) or from_rows([])
        records = self._records(self._engine.apply(own, now_ms=now_ms()))  # Anew: a generator takes its time.
        records[:0] = (rejected_record(rejection, {"index": rejection.index}) for rejection in decoded.rejections)
        return records

    def finish(self) -> list[Record]:
        """Close all windows, as at the end of input, and return the records of that."""
        return self._records(self._engine.finish())

    def change_rules(self, rules_text: str) -> list[Record]:
        """Go on under other rules, and return the difference. Bad rules change nothing."""
        return self._records(self._engine.change_rules(_parsed(rules_text)))

    def uncovered(self) -> dict[str, str | int | float | None]:
        """The rules that are held back, because events that they read were forgotten before they came into force.

        Each has the time from which it fires, or `None` if it never will.
        """
        held, write = self._engine.uncovered(), self._settings.times.write
        return {name: None if from_ms == FOREVER else write(from_ms) for name, from_ms in held.items()}

    def current(self) -> list[Record]:
        """The associations, violations and unsealed predictions that stand now."""
        return self._records(self._engine.current())

    def explain(self, record: Mapping[str, Any]) -> Record:
        """The proof of a record that stands now, or of `{"fact": ...}`, down to given facts."""
        return self._inspector(1_000_000).explain(record)

    def query(self, pattern: str, *, limit: int = 1000) -> Record:
        """The matches of `MATCH ... WHERE ...` in the graph as it is now; with `RETURN COUNT(*)`, their number."""
        return self._inspector(limit).query(pattern)

    def to_networkx(self) -> "nx.MultiDiGraph[str]":
        """The given graph with its associations. A deduced edge has its rule under `deduced_by`."""
        from stream_engine.formats.files.graphs import to_networkx

        graph = self._engine.graph
        return to_networkx(concatenate([given_nodes(graph), given_edges(graph)]), self._settings.times, self.current())

    def snapshot(self) -> bytes:
        """The rules, settings and state, in a versioned format that holds no code."""
        snapshot = self._engine.capture()
        snapshot.header.settings = self._settings.model_dump(exclude_none=True)
        return snapshot.to_bytes()

    @classmethod
    def restore(cls, snapshot: bytes, *, model_folder: str | PathLike[str] = ".") -> "Engine":
        """An engine that goes on exactly as the one that made `snapshot` would."""
        stored, engine = Snapshot.from_bytes(snapshot), cls.__new__(cls)
        engine._settings = _checked({"graph": stored.header.options.graph, **stored.header.settings})
        limits = engine._settings.engine_options().limits
        engine._engine = GraphEngine.restore(stored, limits=limits, load_model=model_loader(model_folder))
        return engine

    @cached_property
    def _decoder(self) -> Decoder:
        return Decoder(self._settings.times, self._settings.max_future_ms, self._settings.graph)

    def _records(self, results: Results) -> list[Record]:
        return to_dicts(results, self._settings.times)

    def _inspector(self, rows: int) -> Inspector:
        return Inspector(self._engine, self._settings.times, Budget(rows=rows, seconds=float("inf")))


def _parsed(rules_text: object) -> RuleSet:
    if not isinstance(rules_text, str):
        raise InputError(f"The rules must be text, not {type(rules_text).__name__}. Read the file first.")
    return parse_rules(rules_text)


def _checked(settings: Mapping[str, Any]) -> _Settings:
    millisecond = timedelta(milliseconds=1)
    texts = {name: f"{span // millisecond}ms" for name, span in settings.items() if isinstance(span, timedelta)}
    try:
        return _Settings(**{name: value for name, value in {**settings, **texts}.items() if value is not None})
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"`{first['loc'][0]}`: {first['msg'].removeprefix('Value error, ')}") from None
