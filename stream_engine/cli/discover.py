"""`stream-engine discover`."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import Field

from stream_engine.cli.console import note, warn
from stream_engine.cli.progress import stages
from stream_engine.errors import InputError
from stream_engine.formats.messages.times import parse_duration
from stream_engine.language.literals import write_duration
from stream_engine.machine import cores
from stream_engine.settings import Duration, Files, FileSettings

if TYPE_CHECKING:
    from stream_engine.core.store.graph import Graph
    from stream_engine.formats.messages.updates import Updates
    from stream_engine.language.syntax import Model

_ONLY_WITH_TIME = ("window", "lookback")
_NO_RULES = "No rule meets the bounds. Lower --min-support or --min-confidence, or give more data."


class DiscoverSettings(FileSettings):
    files: Files
    out: Path = Field(description="The rule file to write.")
    target: list[str] = Field(
        default=[], description="Mine only for this label, or without time this attribute. May be repeated."
    )
    max_nodes: int | None = Field(
        default=None, ge=2, le=12, description="The most nodes in a pattern. 3 with time, and 4 without."
    )
    min_support: int | None = Field(default=None, ge=1, description="The least support. 5 with time, and 10 without.")
    min_confidence: float | None = Field(
        default=None, ge=0, le=1, description="The least confidence. 0.01 with time, and 0.7 without."
    )
    window: Duration | None = Field(default=None, description="How far ahead rules predict. It follows the data.")
    lookback: Duration | None = Field(
        default=None, description="How long before the trigger a pattern's other events lie. It follows the data."
    )
    max_rules: int = Field(default=20_000, ge=1, description="The most rules to write.")
    exhaustive: bool = Field(default=False, description="Search everything, where the default is to sample.")
    model: Path | None = Field(default=None, description="A file from `train`, for rules to use as a condition.")
    time_limit: float = Field(default=600, gt=0, description="The most seconds to search for. What was found is kept.")
    seed: int = Field(default=0, ge=0, description="The seed of all sampling.")


def main(settings: DiscoverSettings) -> None:
    """Mine rules from data: PREDICT rules if any edge has a time, and else DEDUCE rules."""
    from stream_engine.cli.inputs import load_updates
    from stream_engine.core.store.graph import Graph
    from stream_engine.formats.messages.updates import is_event
    from stream_engine.language.printer import format_model
    from stream_engine.learning.models.loading import declare_model

    out = settings.out
    if out.is_dir() or not out.parent.is_dir():
        raise InputError(f"--out: {out} cannot be written. Name a file in a folder that exists.")
    if out.exists() and any(path.exists() and out.samefile(path) for path in (*settings.files, settings.model) if path):
        raise InputError(f"--out: {out} is also an input. Name another file.")
    model = declare_model(settings.model, out.parent) if settings.model else None
    updates = load_updates(settings.files, settings)
    if not len(updates):
        raise InputError("The input has no updates to learn from. Check the files, and --graph.")

    if is_event(updates).any():
        graph = Graph.of(updates)
        del updates  # They are as large as the graph.
        rules = _temporal(settings, graph, model)
    else:
        rules = _timeless(settings, updates, model)
    if not rules and out.exists():
        raise InputError(f"{_NO_RULES} {out} is left as it was.")
    declared = [f"{format_model(model)}\n"] if model else []
    out.write_text("\n".join([*declared, *rules]), encoding="utf-8")
    note(f"Wrote {len(rules):,} {'rule' if len(rules) == 1 else 'rules'} to {out}.")
    if not rules:
        warn(_NO_RULES)


def _temporal(settings: DiscoverSettings, graph: "Graph", model: "Model | None") -> list[str]:
    from stream_engine.learning.discovery.tacos.mining import mine_tacos
    from stream_engine.learning.discovery.tacos.task import Requirement, Task
    from stream_engine.learning.discovery.tacos.writing import write_tacos
    from stream_engine.learning.forecasting.history import History
    from stream_engine.learning.models.loading import load_model

    requirement = Requirement(
        **_bounds(settings),
        window_ms=_span_ms("--window", settings.window),
        lookback_ms=_span_ms("--lookback", settings.lookback),
        max_rules=settings.max_rules,
    )
    models = {model.name: load_model(model, settings.out.parent)} if model else {}
    deadline = time.monotonic() + settings.time_limit
    with stages() as report:
        task = Task(History(graph), requirement, models, lambda: time.monotonic() > deadline, report, cores())
        tacos = mine_tacos(task, exhaustive=settings.exhaustive, seed=settings.seed)
        if task.out_of_time():
            warn("The search ran out of time, so another run may find other rules. Raise --time-limit to finish it.")
        rules = write_tacos(task, tacos)
    note(f"The window is {write_duration(task.window_ms)}, and the lookback {write_duration(task.lookback_ms)}.")
    return rules


def _timeless(settings: DiscoverSettings, updates: "Updates", model: "Model | None") -> list[str]:
    from stream_engine.language.printer import format_rule
    from stream_engine.learning.discovery.gars.mining import mine_gars
    from stream_engine.learning.discovery.gars.options import GarOptions
    from stream_engine.learning.models.links import LinkModel

    for name in _ONLY_WITH_TIME:
        if getattr(settings, name):
            raise InputError(f"--{name} applies to events, and no edge has a time. Drop it, or check --columns.")
    options = GarOptions(
        **_bounds(settings),
        seconds=settings.time_limit,
        seed=settings.seed,
        whole_graph=settings.exhaustive,
        workers=cores(),
    )
    link_model = (model.name, LinkModel.from_bytes(settings.model.read_bytes())) if model and settings.model else None
    rules = mine_gars(updates, options, model=link_model, progress=note)
    return [f"{format_rule(rule)}\n" for rule in rules[: settings.max_rules]]


def _bounds(settings: DiscoverSettings) -> dict[str, Any]:
    """What both miners take. Each has its own defaults."""
    chosen = settings.model_dump(include={"max_nodes", "min_support", "min_confidence"}, exclude_none=True)
    return {**chosen, "targets": tuple(settings.target)}


def _span_ms(flag: str, text: str | None) -> int | None:
    if text is not None and not parse_duration(text):
        raise InputError(f"{flag}: it must be longer than 0, as in 7d.")
    return None if text is None else parse_duration(text)
