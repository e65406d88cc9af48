"""Files for commands: read under the file settings, with a progress bar on a terminal."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from stream_engine.cli.console import warn
from stream_engine.formats.files import loading
from stream_engine.formats.files.opening import STDIN, Progress
from stream_engine.formats.files.vocabulary import Vocabulary
from stream_engine.formats.messages.times import parse_duration
from stream_engine.formats.messages.updates import Updates
from stream_engine.formats.tables.options import ReadOptions
from stream_engine.language.kinds import attribute_kinds
from stream_engine.language.syntax import RuleSet
from stream_engine.settings import EngineSettings, FileSettings


def load_updates(paths: Sequence[Path], settings: FileSettings, rules: RuleSet | None = None) -> Updates:
    """All the updates of the graph `settings.graph`. The first message that is rejected is an error."""
    with _progress_bar(paths) as progress:
        return loading.load(paths, _options(settings, rules), progress)


def doubt_names(rules: RuleSet, *inputs: Updates) -> None:
    """Warn of what the rules name and the inputs do not have."""
    vocabulary = Vocabulary(rules)
    for updates in inputs:
        vocabulary.see(updates)
    for doubt in vocabulary.doubts():
        warn(doubt)


def stream_batches(
    paths: Sequence[Path], settings: FileSettings, batch_size: int, rules: RuleSet, all_columns: bool = False
) -> Iterator[loading.FileBatch]:
    """A model may read attributes that no rule names."""
    lateness_ms = parse_duration(settings.lateness) if isinstance(settings, EngineSettings) else 0
    with _progress_bar(paths, beside_output="." not in (getattr(settings, "output", None) or "")) as progress:
        options = replace(_options(settings, rules), only_kinds=not all_columns and not rules.models)
        yield from loading.batches(paths, options, batch_size, lateness_ms, progress)


def stream_messages(
    paths: Sequence[Path], settings: FileSettings, rules: RuleSet | None, lateness_ms: int
) -> Iterator[loading.Messages]:
    with _progress_bar(paths) as progress:
        yield from loading.messages(paths, replace(_options(settings, rules), is_whole=False), lateness_ms, progress)


def _options(settings: FileSettings, rules: RuleSet | None) -> ReadOptions:
    chosen = settings.model_dump(include=FileSettings.model_fields.keys() - {"time_unit", "max_future", "sources"})
    if settings.sources:
        from stream_engine.formats.sources.sources import parse_sources, read_sources

        chosen["sources"] = parse_sources(read_sources(settings.sources))
    if rules:
        chosen |= {"kinds": attribute_kinds(rules), "inputs": rules.inputs}
    return ReadOptions(times=settings.times, max_future_ms=settings.max_future_ms, **chosen)


@contextmanager
def _progress_bar(paths: Sequence[Path], beside_output: bool = False) -> Iterator[Progress | None]:
    """No bar is drawn where records scroll past on the terminal, or where somebody types the input."""
    typed = STDIN in paths and sys.stdin is not None and sys.stdin.isatty()
    if not sys.stderr.isatty() or typed or (beside_output and sys.stdout.isatty()):
        yield None
        return
    from rich import progress
    from rich.console import Console

    sized = all(path != STDIN and path.is_file() for path in paths)
    columns = progress.BarColumn(), progress.DownloadColumn(), progress.TimeRemainingColumn()
    with progress.Progress(
        "Reading", *columns, console=Console(stderr=True), transient=True, redirect_stdout=False, refresh_per_second=4
    ) as bar:
        task = bar.add_task("", total=sum(path.stat().st_size for path in paths) if sized else None)
        yield lambda size: bar.advance(task, size)
