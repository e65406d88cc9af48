"""The engine for Python programs: updates and records as dicts, or as data frames."""

import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import timedelta
from functools import cached_property
from importlib import import_module
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypeVar

from pydantic import BaseModel, ValidationError

from stream_engine.arrays import FOREVER, TIMELESS
from stream_engine.core.engine import GraphEngine, Snapshot
from stream_engine.core.store.exporting import given_edges, given_nodes
from stream_engine.errors import InputError
from stream_engine.formats.messages.columns import concatenate, from_rows
from stream_engine.formats.messages.decoding import Decoder, Rejection
from stream_engine.formats.messages.encoding import rejected_record, to_dicts
from stream_engine.formats.messages.results import Results
from stream_engine.formats.messages.times import TimeUnit
from stream_engine.formats.messages.updates import Updates
from stream_engine.formats.tables.options import ReadOptions
from stream_engine.language.kinds import attribute_kinds
from stream_engine.language.parser import parse_rules
from stream_engine.language.syntax import RuleSet
from stream_engine.learning.models import model_loader
from stream_engine.machine import now_ms
from stream_engine.questions.inspector import Budget, Inspector
from stream_engine.settings import ColumnSettings, EngineSettings, GraphSettings

if TYPE_CHECKING:
    import networkx as nx

Record = dict[str, Any]
Message = Mapping[str, Any] | Sequence[Mapping[str, Any]]
Frame: TypeAlias = Any
"""A data frame of pandas or polars, or a table of Arrow."""
Output: TypeAlias = Literal["dicts", "pandas", "polars", "arrow"]

_Model = TypeVar("_Model", bound=BaseModel)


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
        self._settings = _checked(_Settings, {"graph": graph, "time_unit": time_unit, **limits, **spans})
        options = self._settings.engine_options(graph)
        self._engine = GraphEngine(_parsed(rules_text), options, load_model=model_loader(model_folder))

    @property
    def watermark(self) -> str | int | float | None:
        """As records write times, or `None` before the first event or tick."""
        watermark_ms = self._engine.watermark_ms
        return None if watermark_ms == TIMELESS else self._settings.times.write(watermark_ms)

    def apply(
        self, updates: Iterable[Message] | Frame, *, output: Output | None = None, **columns: Any
    ) -> list[Record] | Frame:
        """Apply one batch, and return its records: as dicts for messages, and as a data frame for a data frame.

        A bad update gives a `rejected` record, whose `source` has its `index`, and the others are applied. Each item
        is a message, and a list among them is applied in one step or rejected whole. A data frame is read as a table
        in a file is, and `columns` has the settings for that, such as `src="payer", dst="payee", label="pays"`.
        After a `LimitError` the engine cannot go on.
        """
        library = _library_of(updates)
        write = self._writer(output or library or "dicts")
        own, rejections = self._read_frame(updates, columns) if library else self._read_messages(updates, columns)
        results = self._engine.apply(own, now_ms=now_ms())  # Anew: a generator takes its time.
        return write(results, [rejected_record(rejection, {"index": rejection.index}) for rejection in rejections])

    def finish(self, *, output: Output = "dicts") -> list[Record] | Frame:
        """Close all windows, as at the end of input, and return the records of that."""
        return self._writer(output)(self._engine.finish(), [])

    def change_rules(self, rules_text: str, *, output: Output = "dicts") -> list[Record] | Frame:
        """Go on under other rules, and return the difference. Bad rules change nothing."""
        for cached in ("_decoder", "_kinds"):
            self.__dict__.pop(cached, None)
        return self._writer(output)(self._engine.change_rules(_parsed(rules_text)), [])

    def uncovered(self) -> dict[str, str | int | float | None]:
        """The rules that are held back, because events that they read were forgotten before they came into force.

        Each has the time from which it fires, or `None` if it never will.
        """
        held, write = self._engine.uncovered(), self._settings.times.write
        return {name: None if from_ms == FOREVER else write(from_ms) for name, from_ms in held.items()}

    def current(self, *, output: Output = "dicts") -> list[Record] | Frame:
        """The associations, violations, and unsealed predictions and alerts that stand now."""
        return self._writer(output)(self._engine.current(), [])

    def explain(self, record: Mapping[str, Any]) -> Record:
        """The proof of a record that stands now, or of `{"fact": ...}`, down to given facts."""
        return self._inspector(1_000_000).explain(record)

    def query(self, pattern: str, parameters: Mapping[str, Any] | None = None, *, limit: int = 1000) -> Record:
        """The rows of `MATCH ... RETURN ...` in the graph as it is now. `parameters` has a value for each `$name`."""
        return self._inspector(limit).query(pattern, parameters)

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
        engine._settings = _checked(_Settings, {"graph": stored.header.options.graph, **stored.header.settings})
        limits = engine._settings.engine_options().limits
        engine._engine = GraphEngine.restore(stored, limits=limits, load_model=model_loader(model_folder))
        return engine

    @cached_property
    def _decoder(self) -> Decoder:
        settings = self._settings
        return Decoder(settings.times, settings.max_future_ms, settings.graph, self._engine.rules.inputs)

    @cached_property
    def _kinds(self) -> Mapping[str, str | None]:
        return attribute_kinds(self._engine.rules)

    def _read_messages(
        self, messages: Iterable[Message], columns: Mapping[str, Any]
    ) -> tuple[Updates, list[Rejection]]:
        if not isinstance(messages, list):
            if isinstance(messages, Mapping | str | bytes):
                raise InputError("`apply` takes a list of updates, or a data frame. Put a single update in a list.")
            if hasattr(messages, "collect_schema"):
                raise InputError("`apply` does not run a lazy frame. Call its `collect`.")
        if columns:
            raise InputError(f"`{min(columns)}` is no setting for messages, only for a data frame.")
        decoded = self._decoder.decode(messages, now_ms(), only_own=True)
        return decoded.updates.get(self._decoder.graph) or from_rows([]), decoded.rejections

    def _read_frame(self, frame: Frame, columns: Mapping[str, Any]) -> tuple[Updates, list[Rejection]]:
        from stream_engine.formats.tables.frames import read_frame

        chosen, decoder = _checked(ColumnSettings, columns).model_dump(), self._decoder
        own: Any = {"kinds": self._kinds, "inputs": decoder.inputs, "is_whole": False, "in_python": True}
        return read_frame(frame, ReadOptions(decoder.times, decoder.max_future_ms, decoder.graph, **own, **chosen))

    def _writer(self, output: Output) -> Callable[[Results, list[Record]], list[Record] | Frame]:
        """It is made before the batch is applied, so that a slip cannot lose the batch's records."""
        times = self._settings.times
        if output == "dicts":
            return lambda results, rejected: rejected + to_dicts(results, times)
        if output not in ("pandas", "polars", "arrow"):
            raise InputError("`output`: it should be 'dicts', 'pandas', 'polars' or 'arrow'.")
        from stream_engine.formats.output.tables import to_table

        library = import_module("pyarrow" if output == "arrow" else output)
        convert = {"pandas": lambda table: table.to_pandas(), "polars": lambda table: library.from_arrow(table)}
        return lambda results, rejected: convert.get(output, lambda table: table)(to_table(results, times, rejected))

    def _inspector(self, rows: int) -> Inspector:
        return Inspector(self._engine, self._settings.times, Budget(rows=rows, seconds=float("inf")))


def _library_of(updates: object) -> Output | None:
    """`None` for anything but a data frame."""
    if isinstance(updates, list):
        return None
    libraries: tuple[Output, ...] = ("pandas", "polars")
    for name in libraries:
        if isinstance(updates, getattr(sys.modules.get(name), "DataFrame", ())):
            return name
    is_table = hasattr(updates, "__arrow_c_stream__") and (hasattr(updates, "schema") or hasattr(updates, "columns"))
    return "arrow" if is_table else None


def _parsed(rules_text: object) -> RuleSet:
    if not isinstance(rules_text, str):
        raise InputError(f"The rules must be text, not {type(rules_text).__name__}. Read the file first.")
    return parse_rules(rules_text)


def _checked(model: type[_Model], settings: Mapping[str, Any]) -> _Model:
    millisecond = timedelta(milliseconds=1)
    texts = {name: f"{span // millisecond}ms" for name, span in settings.items() if isinstance(span, timedelta)}
    try:
        return model(**{name: value for name, value in {**settings, **texts}.items() if value is not None})
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"`{first['loc'][0]}`: {first['msg'].removeprefix('Value error, ')}") from None
