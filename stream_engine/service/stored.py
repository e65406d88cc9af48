"""The settings in force. They are stored with the rules, so a worker that is started without them changes nothing."""

from dataclasses import asdict
from typing import Any

from stream_engine.errors import InputError, did_you_mean
from stream_engine.formats.messages.times import parse_duration
from stream_engine.formats.messages.topics import JOURNAL, UPDATES
from stream_engine.formats.sources.sources import TopicSource, read_sources
from stream_engine.language.literals import write_duration
from stream_engine.service.context import WorkerContext
from stream_engine.service.intake.packing import sources_in
from stream_engine.service.settings import WORDS, ServeSettings, StoredSettings
from stream_engine.service.state.formats import Change, Choices, Config, InForce, Request
from stream_engine.service.topics import check_shards

LIMITS = ("max_results", "max_facts")
_DURATIONS = ("lateness", "history", "max_future", *WORDS)
_NAMES = set(StoredSettings.model_fields)


def given_in(settings: StoredSettings) -> Choices:
    """The stored settings that the user has set."""
    choices = settings.model_dump(include=(_NAMES - {"sources"}) & settings.model_fields_set)
    sources = {"sources": read_sources(settings.sources)} if settings.sources else {}
    return {name: _canonical(name, value) for name, value in choices.items()} | sources


def with_defaults(choices: Choices) -> Choices:
    return StoredSettings().model_dump(exclude={"sources"}) | choices


def choices_of(in_force: InForce) -> Choices:
    """Those in the journal's config win, since a service of version 1 has no others."""
    config = in_force.config
    spans = {"lateness": write_duration(config.lateness_ms), "history": write_duration(config.history_ms)}
    return in_force.settings | config.limits | spans | {"time_unit": config.time_unit}


def changed(choices: Choices, change: Change) -> Choices:
    """A worker may raise limits, give sources to a service that has had none, and complete those of version 1."""
    if not change.offers:
        return choices | change.settings
    offered = change.settings
    return (
        with_defaults(offered)
        | choices
        | {name: max(choices[name], offered[name]) for name in LIMITS if name in offered}
    )


def in_effect(settings: ServeSettings, choices: Choices) -> ServeSettings:
    """A worker's settings, with the service's in place of its own."""
    return settings.model_copy(update=with_defaults(choices) | {"sources": None})


def sources_of(choices: Choices) -> dict[str, TopicSource]:
    return sources_in(choices.get("sources", ""))


async def input_topics(context: WorkerContext, choices: Choices) -> list[str]:
    """The topic of a source may have been deleted, which must not stop the others."""
    named = sources_of(choices).keys()
    found = await context.broker.topic_ids(named) if named else {}
    missing = ", ".join(sorted(named - found.keys()))
    text = f"Kafka no longer has the source {missing}. Create it, or change the sources."
    context.problems.set("sources", text if missing else None)
    return [context.settings.prefix + UPDATES.name, *sorted(found)]


def config_of(rules: Request | Config, choices: Choices) -> Config:
    settings = StoredSettings.model_validate(choices | {"sources": None})
    options, unit = settings.engine_options(), settings.time_unit
    return Config(rules.text, rules.source, unit, options.lateness_ms, options.history_ms, asdict(options.limits))


async def check(context: WorkerContext, choices: Choices, before: Choices) -> None:
    """Hold new settings against what Kafka has."""
    if choices.get("time_unit") != (unit := before.get("time_unit")):
        # Another unit would misread the input, and change the records that replay must repeat.
        first = f"--time-unit {unit}" if unit else "no --time-unit"
        raise InputError(f"The service was first started with {first}. Keep to that, or use a new --prefix.")
    check_shards(in_effect(context.settings, choices), context.topics[JOURNAL].partitions)
    known = await context.broker.partition_counts()
    if topic := min(sources_of(choices).keys() - sources_of(before).keys() - known.keys(), default=None):
        raise InputError(f"--sources: Kafka has no topic {topic}.{did_you_mean(topic, known)}")


def _canonical(name: str, value: Any) -> Any:
    """One text for each duration, so that 60s is no news where 1m is stored."""
    is_duration = name in _DURATIONS and value not in WORDS.get(name, ())
    return write_duration(parse_duration(value)) if is_duration else value
