"""The rules in force, and how `rules apply` changes them."""

import asyncio
import threading
from dataclasses import asdict
from functools import lru_cache
from pathlib import Path

from stream_engine.errors import InputError, StreamEngineError
from stream_engine.formats.messages.topics import CONTROL_BYTES
from stream_engine.language.parser import parse_rules
from stream_engine.language.reading import read_rules
from stream_engine.language.syntax import RuleSet
from stream_engine.learning.models.loading import pin_models
from stream_engine.service.context import RecoveryError
from stream_engine.service.control import REQUEST, Control
from stream_engine.service.kafka.broker import Broker
from stream_engine.service.kafka.transactions import KafkaWriter
from stream_engine.service.settings import ServeSettings
from stream_engine.service.state.formats import Config, Request

POLL_S = 0.2

_parsing = threading.Lock()
_parse = lru_cache(maxsize=4)(parse_rules)


def rules_of(config: Config | Request) -> RuleSet:
    """A mined rule set takes seconds to parse, so all partitions share one parse."""
    with _parsing:
        return _parse(config.text, config.source)


def read_request(path: Path) -> Request:
    """Check a rule file and its models, and pin each model's file by its hash."""
    return Request(pin_models(read_rules(path).text, path.parent, str(path)), path.name)


def config_of(settings: ServeSettings, rules: Request | Config) -> Config:
    options = settings.engine_options()
    limits = asdict(options.limits)
    return Config(rules.text, rules.source, settings.time_unit, options.lateness_ms, options.history_ms, limits)


def check_time_unit(in_force: Config, settings: ServeSettings) -> None:
    """Another unit would misread the input, and change the records that replay must repeat."""
    if in_force.time_unit != settings.time_unit:
        first = f"--time-unit {in_force.time_unit}" if in_force.time_unit else "no --time-unit"
        raise RecoveryError(f"The service was first started with {first}. Do the same, or use a new --prefix.")


async def open_control(broker: Broker, prefix: str) -> Control:
    """The control topic of a service that has been started before."""
    control = Control(broker, prefix)
    if control.partition.topic in await broker.partition_counts():
        await control.refresh()
    if control.in_force is None:
        raise InputError(
            f"No service has run under the prefix `{prefix}` on Kafka at {broker.settings.kafka}. "
            "Start `serve`, or check --prefix."
        )
    return control


async def request_rules(broker: Broker, control: Control, request: Request, timeout_s: float) -> None:
    """Ask the intake to put rules into the journal, and wait until it has."""
    outgoing = control.outgoing(REQUEST, request)
    if len(outgoing.values[0]) > CONTROL_BYTES * 0.9:
        raise InputError(f"{request.source}: compressed, the rules must fit in {CONTROL_BYTES * 0.9:,.0f} bytes.")
    async with KafkaWriter(broker) as writer:
        offset = await writer.write(outgoing)
    try:
        async with asyncio.timeout(timeout_s):
            while control.answer.request_offset < offset:
                await asyncio.sleep(POLL_S)
                await control.refresh()
    except TimeoutError:
        raise StreamEngineError(
            f"No worker has answered in {timeout_s:g} s. The request stands, and takes effect once one runs."
        ) from None
    if control.answer.request_offset > offset:
        raise StreamEngineError("Someone else applied rules just after these. `rules show` prints those in force.")
    if control.answer.error:
        raise InputError(f"The service refused the rules, and nothing has changed: {control.answer.error}")
