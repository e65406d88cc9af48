"""`stream-engine backfill`: the predictions and alerts of a long history, in parallel."""

from pydantic import Field

from stream_engine.cli.console import warn
from stream_engine.cli.output import Output, OutputSettings
from stream_engine.machine import cores, now_ms
from stream_engine.settings import EngineSettings, Files, FileSettings, RuleSettings


class BackfillSettings(RuleSettings, EngineSettings, FileSettings, OutputSettings):
    files: Files
    workers: int | None = Field(default=None, ge=1, description="How many local processes. By default, one a core.")
    scheduler: str | None = Field(default=None, description="A Dask scheduler to use instead, like tcp://host:8786.")
    finish: bool = Field(default=False, description="Close all windows at the end of input.")


def main(settings: BackfillSettings) -> None:
    """Print the predictions of a long history with their outcomes, and its alerts.

    The history is cut into slices of time, which Dask workers match side by side.
    """
    with Output(settings) as output:
        _backfill(settings, output)


def _backfill(settings: BackfillSettings, output: Output) -> None:
    from stream_engine.cli.inputs import doubt_names, load_updates
    from stream_engine.cluster.backfill.caveats import caveats
    from stream_engine.cluster.backfill.cluster import connect, predict_all
    from stream_engine.cluster.backfill.job import Job
    from stream_engine.cluster.backfill.needs import for_prediction, unsliceable
    from stream_engine.cluster.backfill.slicing import SliceableHistory
    from stream_engine.core.program import match_variables
    from stream_engine.errors import InputError
    from stream_engine.formats.messages.results import Results
    from stream_engine.language.reading import read_rules

    all_rules = read_rules(settings.rules)
    if not all_rules.triggered_rules:
        raise InputError(f"{settings.rules} has no PREDICT or ALERT rule. For associations and violations, use `run`.")
    rules, options = for_prediction(all_rules), settings.engine_options(settings.graph)
    updates = load_updates(settings.files, settings, all_rules)
    nothing = Results(settings.graph, 0, [], match_variables(rules))  # Even with no rows, a table has its columns.
    if not len(updates):
        warn("the input holds no updates.")
        output.records(nothing, settings.times)
        return
    doubt_names(rules, updates)
    read_ms = now_ms()
    history = SliceableHistory(updates, rules, options.lateness_ms, read_ms)
    if causes := list(caveats(history)):
        warn(f"these are the results of the input as one batch. A stream's may differ, for {'; '.join(causes)}.")
    if whole := unsliceable(rules):
        warn(f"rule `{whole[0]}` has ONCE PER, so one worker takes the whole history. Backfill other rules apart.")

    job = Job(
        rules, options, settings.times, settings.rules.parent.resolve(), settings.finish, read_ms, output.is_tabular
    )
    write = output.table if output.is_tabular else output.lines
    with connect(settings.scheduler, settings.workers or cores()) as client:
        for records in predict_all(client, job, history):
            write(records)
    output.records(nothing, settings.times)
