"""`stream-engine forecast`."""

from functools import partial
from typing import Any, Literal

from pydantic import Field

from stream_engine.cli.output import Output, OutputSettings
from stream_engine.errors import InputError
from stream_engine.formats.messages.times import parse_duration
from stream_engine.settings import Duration, Files, FileSettings, RuleSettings


class ForecastSettings(FileSettings, RuleSettings, OutputSettings):
    files: Files
    node: str = Field(description="The node to forecast for.")
    target: str | None = Field(default=None, description="The label to forecast. Without it, all that rules predict.")
    incoming: bool = Field(default=False, description="Ask who will link to the node, not whom it will link to.")
    at: str | None = Field(default=None, description="Forecast from the events before this time, not from all.")
    after: Duration = Field(default="0", description="How long from then the range of time starts.")
    within: Duration | None = Field(default=None, description="How long from then it ends. Without it, never.")
    strategy: Literal["ignorance", "independence", "positive-correlation", "mutual-exclusion"] = Field(
        default="ignorance", description="What to assume when several rules predict one link."
    )
    top: int = Field(default=10, ge=1, description="The number of candidates.")


def main(settings: ForecastSettings) -> None:
    """Rank what a node is likely to link to next, with probabilities and the rules behind them."""
    import msgspec
    import numpy as np

    from stream_engine.cli.inputs import doubt_names, load_updates
    from stream_engine.formats.messages.updates import TICK, is_event
    from stream_engine.language.reading import read_rules
    from stream_engine.learning.forecasting.forecasts import Question, answer, labels_asked
    from stream_engine.learning.forecasting.rehearsal import Stream, prepare_scorer
    from stream_engine.learning.forecasting.standing import predicting
    from stream_engine.learning.models.loading import load_model

    output = Output(settings)
    rules = read_rules(settings.rules)
    updates = load_updates(settings.files, settings, rules)
    events = is_event(updates)
    if not events.any():
        raise InputError("No edge has a time, so there is no time to forecast from. Check --columns.")
    doubt_names(rules, updates)
    if settings.at is None:
        now_ms = int(np.r_[updates.t_ms[events] + 1, updates.t_ms[updates.op == TICK]].max())
    else:
        now_ms = _read_time(settings.at, settings)
        if now_ms <= updates.t_ms[events].min():
            raise InputError(f"--at: no event lies before {settings.times.write(now_ms)}. Give a later time.")
    question = Question(
        settings.node,
        settings.target,
        settings.incoming,
        start_ms=now_ms + parse_duration(settings.after),
        stop_ms=now_ms + parse_duration(settings.within) if settings.within else None,
        strategy=settings.strategy,
        top=settings.top,
    )
    labels, loader = labels_asked(question, rules), partial(load_model, folder=settings.rules.parent)
    past = Stream.of(updates).before(now_ms)
    scorer = prepare_scorer(predicting(rules, labels), past, np.array([now_ms]), load_model=loader)
    with output:
        _show(msgspec.to_builtins(answer(question, labels, scorer, now_ms).written(settings.times)), output)


def _show(forecast: dict[str, Any], output: Output) -> None:
    """JSON is the whole forecast in one line. A table has a row for each candidate."""
    candidates = forecast["candidates"]
    if output.form == "jsonl":
        output.rows([forecast], list(forecast))
    elif output.is_tabular:
        span = {"from": forecast["from"], "to": forecast["to"]}
        rows = [one | one["fact"] | (one["probability"] or {}) | span for one in candidates]
        names = ["src", "label", "dst", "from", "to", "score", "low", "high", "rule_count", "rules"]
        output.rows(rows, names, times=[("from",), ("to",)])
    else:
        output.rows([one | _in_words(one) for one in candidates], ["fact", "score", "probability", "rules"])


def _in_words(candidate: dict[str, Any]) -> dict[str, Any]:
    chance, rules = candidate["probability"], dict.fromkeys(reason["rule"] for reason in candidate["rules"])
    return {"probability": chance and f"{chance['low']} to {chance['high']}", "rules": ", ".join(rules)}


def _read_time(text: str, settings: ForecastSettings) -> int:
    try:
        return settings.times.read_typed(text)
    except InputError as error:
        raise InputError(f"--at: {error}") from None
