"""`stream-engine run`: the engine on files, with no servers."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from time import process_time
from typing import TYPE_CHECKING, Any

from pydantic import Field

from stream_engine.cli.console import note, warn
from stream_engine.cli.output import Output, OutputSettings
from stream_engine.language.files import Origins
from stream_engine.machine import patient_collector
from stream_engine.settings import BatchSettings, EngineSettings, Files, FileSettings, RuleSettings

if TYPE_CHECKING:
    from stream_engine.core.engine import GraphEngine, Stats

REJECTED = 1
REJECTIONS_SHOWN = 5


class RunSettings(RuleSettings, EngineSettings, BatchSettings, FileSettings, OutputSettings):
    files: Files
    finish: bool = Field(default=False, description="Close all windows at the end of input.")
    stats: bool = Field(default=False, description="Show each rule's matches and CPU time at the end.")


def main(settings: RunSettings) -> int:
    """Apply rules to files, with no servers, and print the records.

    Exits with 0; with 1 if any input was rejected; with 2 if it could not run.
    """
    with patient_collector(), Output(settings) as output:
        return _run(settings, output)


def _run(settings: RunSettings, output: Output) -> int:
    from stream_engine.cli.inputs import stream_batches
    from stream_engine.core.engine import GraphEngine
    from stream_engine.formats.files.vocabulary import Vocabulary
    from stream_engine.formats.messages.results import Results
    from stream_engine.language.reading import read_rules
    from stream_engine.language.reasoning.notices import startup_notices
    from stream_engine.learning.models import model_loader

    def start(graph: str) -> GraphEngine:
        timer = process_time if settings.stats else None
        return GraphEngine(
            rules, settings.engine_options(graph), load_model=model_loader(settings.rules.parent), timer=timer
        )

    rules = read_rules(settings.rules)
    engines = {settings.graph: start(settings.graph)}  # A model that cannot load should stop it before any input.
    for notice in map(Origins(rules.text, rules.source).message, startup_notices(rules)):
        note(notice)
    vocabulary, rejected, times = Vocabulary(rules), 0, settings.times
    nothing = Results(settings.graph, 0, [], engines[settings.graph].program.variables)
    for batch in stream_batches(settings.files, settings, settings.batch_size, rules):
        if batch.rejected:
            output.records(nothing, times, batch.rejected)
            _note_rejected(batch.rejected, rejected)
            rejected += len(batch.rejected)
        for graph, updates in batch.updates.items():
            if graph not in engines:
                engines[graph] = start(graph)
            vocabulary.see(updates, batch.is_table)
            output.records(engines[graph].apply(updates, now_ms=batch.arrival_ms), times)
    if settings.finish:
        for engine in engines.values():
            output.records(engine.finish(), times)
    output.records(nothing, times)  # Even with no input, a table has its columns.

    if any(engine.batch for engine in engines.values()):
        for doubt in vocabulary.doubts():
            warn(doubt)
    elif not rejected:
        warn("the input holds no updates.")
    _sum_up(engines.values(), rejected, settings.stats)
    return REJECTED if rejected else 0


def _note_rejected(records: Sequence[dict[str, Any]], earlier: int) -> None:
    from stream_engine.formats.files.loading import describe

    for record in records[: max(REJECTIONS_SHOWN - earlier, 0)]:
        note(describe(record))


def _sum_up(engines: Collection["GraphEngine"], rejected: int, with_stats: bool) -> None:
    if with_stats:
        _show_stats([engine.stats() for engine in engines])
    if rejected > REJECTIONS_SHOWN:
        note(f"{rejected:,} messages were rejected in all. Each has a `rejected` record in the output.")


def _show_stats(graphs: list["Stats"]) -> None:
    matches, seconds = Counter[str](), defaultdict[str, float](float)
    for stats in graphs:
        for name, rule in stats.rules.items():
            matches[name] += rule.matches
            seconds[name] += rule.seconds
    width = max(map(len, ["rule", *seconds]))
    note(f"{'rule':<{width}}  {'matches':>12}  {'CPU seconds':>12}")
    for name in sorted(seconds, key=lambda name: -seconds[name]):
        note(f"{name:<{width}}  {matches[name]:>12,}  {seconds[name]:>12.3f}")
    sizes = {
        "nodes": "nodes",
        "edges": "given edges",
        "facts": "deduced facts",
        "predictions": "unsealed predictions",
        "unmatched_deletes": "deletes that matched nothing",
    }
    note(", ".join(f"{words}: {sum(getattr(stats, size) for stats in graphs):,}" for size, words in sizes.items()))
