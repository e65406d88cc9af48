"""`stream-engine send`: the updates in files, to Kafka."""

from contextlib import AsyncExitStack
from typing import TYPE_CHECKING

from pydantic import Field

from stream_engine.cli.console import note, warn
from stream_engine.errors import InputError
from stream_engine.formats.messages.topics import UPDATES
from stream_engine.service.endpoints import KafkaSettings
from stream_engine.settings import Files, FileSettings, OptionalRules, TopicSettings

if TYPE_CHECKING:
    from stream_engine.formats.files.loading import Messages
    from stream_engine.service.kafka.client import Sender
    from stream_engine.service.state.formats import Config

REJECTED = 1


class SendSettings(KafkaSettings, TopicSettings, FileSettings):
    files: Files
    rules: OptionalRules = Field(default=None, description="The rules to read tables for. By default, those in force.")


def main(settings: SendSettings) -> int:
    """Check the messages in files, and produce the good ones to the updates topic, keyed by their graph.

    Tables are read as `run` would read them under the service's rules and time unit.

    Exits with 0; with 1 if any message was rejected; with 2 if it could not run.
    """
    from stream_engine.cli.inputs import stream_messages
    from stream_engine.language.parser import parse_rules
    from stream_engine.language.reading import read_rules
    from stream_engine.service.kafka.client import Sender, quiet_runner

    topic, sent, rejected = settings.prefix + UPDATES.name, 0, 0
    rules = read_rules(settings.rules) if settings.rules else None
    # Input is read outside the event loop, where Ctrl-C interrupts a wait for more.
    with quiet_runner() as runner:
        connection = AsyncExitStack()
        try:
            room_bytes, config = runner.run(_meet_service(settings))
            if config:
                rules = rules or parse_rules(config.text, config.source)
                settings = settings.model_copy(update={"time_unit": settings.time_unit or config.time_unit})
            sender = runner.run(connection.enter_async_context(Sender(settings, topic, room_bytes)))
            for messages in stream_messages(settings.files, settings, rules, config.lateness_ms if config else 0):
                values, refusals = _sift(messages, sender)
                for refusal in refusals:
                    note(refusal)
                runner.run(sender.send(values))
                sent, rejected = sent + len(values), rejected + len(refusals)
        finally:
            runner.run(connection.aclose())
    note(f"Sent {sent:,} message{'s' * (sent != 1)} to {topic}" + (f"; rejected {rejected:,}." if rejected else "."))
    return REJECTED if rejected else 0


async def _meet_service(settings: SendSettings) -> tuple[int, "Config | None"]:
    """Make sure of the topic. Return the size of the largest message that it takes, and what is in force."""
    from aiokafka.errors import KafkaError

    from stream_engine.service.control import read_control
    from stream_engine.service.kafka.broker import Broker
    from stream_engine.service.kafka.client import MAX_VALUE_BYTES
    from stream_engine.service.kafka.topics import create, describe

    topic = settings.prefix + UPDATES.name
    async with Broker(settings) as broker:
        if await create(broker, settings.prefix, [UPDATES], None):
            warn(f"created {topic}, which no worker reads yet. Start one, or check --prefix.")
        found = (await describe(broker, [topic])).get(topic)
        try:
            in_force = (await read_control(broker, settings.prefix)).in_force
        except KafkaError:  # A producer need not be allowed to read.
            in_force = None
    return found.room_bytes if found else MAX_VALUE_BYTES, in_force.config if in_force else None


def _sift(messages: "Messages", sender: "Sender") -> tuple[list[bytes], list[str]]:
    """What can be sent, and a line about each message that cannot."""
    from stream_engine.formats.files.loading import describe

    values, refusals = [], [describe(record) for record in messages.rejected]
    for value in messages.values:
        try:
            sender.check_size(value)
        except InputError as error:
            refusals.append(f"{value[:60].decode(errors='replace')}...: {error}")
        else:
            values.append(value)
    return values, refusals
