"""`stream-engine evaluate`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import Field

from stream_engine.cli.console import warn, write_json
from stream_engine.cli.progress import stages
from stream_engine.errors import InputError
from stream_engine.formats.messages.times import parse_duration
from stream_engine.settings import Duration, FileSettings, RuleSettings

if TYPE_CHECKING:
    from stream_engine.core.engine import ModelLoader
    from stream_engine.formats.messages.updates import Updates
    from stream_engine.language.syntax import RuleSet


class EvaluateSettings(FileSettings, RuleSettings):
    history_file: list[Path] = Field(default=[], description="What is known before the test. May be repeated.")
    test: Path = Field(description="The events to forecast, or without time the links to find.")
    background: bool = Field(default=True, description="Rank by recent and popular links too, not by rules alone.")
    backtest: bool = Field(default=False, description="Print each PREDICT rule's precision, recall and lead time.")
    window: Duration | None = Field(default=None, description="For a backtest, cut PREDICT windows to this length.")
    known_file: list[Path] = Field(
        default=[], description="Without time: further true links, which rules do not see. May be repeated."
    )


def main(settings: EvaluateSettings) -> None:
    """Measure how well rules forecast held-out events, or find held-out links.

    Prints one JSON object with the mean reciprocal rank and hits, or with --backtest one for each PREDICT rule.
    """
    from stream_engine.cli.inputs import doubt_names, load_updates
    from stream_engine.formats.messages.updates import INSERT_EDGE, is_event
    from stream_engine.language.reading import read_rules
    from stream_engine.learning.evaluation.events import Evaluation
    from stream_engine.learning.evaluation.links import rank_links
    from stream_engine.learning.evaluation.ranking import summary
    from stream_engine.learning.forecasting.standing import link_rules
    from stream_engine.learning.models.loading import load_model

    if settings.window and not settings.backtest:
        raise InputError("--window applies only to a backtest. Add --backtest.")
    rules, loader = read_rules(settings.rules), partial(load_model, folder=settings.rules.parent)
    history, test = (load_updates(paths, settings, rules) for paths in (settings.history_file, [settings.test]))
    if not (test.op == INSERT_EDGE).any():
        raise InputError(f"{settings.test}: there is no edge to test on. Check the file, and --graph.")
    doubt_names(rules, history, test)
    has_time = is_event(test).any()
    if has_time and settings.known_file:
        raise InputError("--known-file applies only to a test without time. Use --history-file.")
    if settings.backtest:
        if not has_time:
            raise InputError(f"{settings.test}: a backtest needs events, and no edge has a time. Check --columns.")
        _backtest(settings, rules, history, test, loader)
        return

    if not (link_rules(rules) if has_time else rules.deduce_rules):
        warn(f"{settings.rules} has no {'PREDICT' if has_time else 'DEDUCE'} rule for links, so no rule is scored.")
    with stages() as report:
        progress, background = partial(report, "Ranking"), settings.background
        if has_time:
            ranks = Evaluation.of(rules, history, test, background=background, load_model=loader).ranks(progress)
        else:
            known = load_updates(settings.known_file, settings, rules)
            ranks = rank_links(rules, history, test, known, background=background, load_model=loader, progress=progress)
    write_json(summary(ranks))


def _backtest(
    settings: EvaluateSettings, rules: "RuleSet", history: "Updates", test: "Updates", loader: "ModelLoader"
) -> None:
    from stream_engine.learning.evaluation.backtests import backtest, cut_windows

    if settings.window:
        rules = cut_windows(rules, parse_duration(settings.window))
    if not rules.predict_rules:
        raise InputError(f"{settings.rules}: no PREDICT rule is left to backtest. Check the file, and --window.")
    with stages() as report:
        reports = backtest(rules, history, test, load_model=loader, progress=partial(report, "Replaying"))
    for record in reports:
        write_json(record)
    if readers := [record.rule for record in reports if record.reads_without_history]:
        warn(
            f"{len(readers)} of the rules, such as `{readers[0]}`, read facts that have no history. "
            "A trigger sees those as they are until it is sealed, which may flatter the rule."
        )
    if not any(record.predictions for record in reports) and any(record.pending for record in reports):
        warn("No window closed within the test period. Shorten the windows with --window.")
