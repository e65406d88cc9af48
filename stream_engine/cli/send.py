"""`stream-engine send`: the updates in files, to Kafka."""

from contextlib import AsyncExitStack
from typing import TYPE_CHECKING

from stream_engine.cli.console import note, warn
from stream_engine.errors import InputError
from stream_engine.formats.messages.topics import UPDATES
from stream_engine.service.endpoints import KafkaSettings
from stream_engine.settings import Files, FileSettings, TopicSettings

if TYPE_CHECKING:
    from stream_engine.formats.files.loading import Messages
    from stream_engine.service.kafka.client import Sender

REJECTED = 1


class SendSettings(KafkaSettings, TopicSettings, FileSettings):
    files: Files


def main(settings: SendSettings) -> int:
    """Check the messages in files, and produce the good ones to the updates topic, keyed by their graph.

    Exits with 0; with 1 if any message was rejected; with 2 if it could not run.
    """
    from stream_engine.cli.inputs import stream_messages
    from stream_engine.service.kafka.client import Sender, quiet_runner

    topic, sent, rejected = settings.prefix + UPDATES.name, 0, 0
    # Input is read outside the event loop, where Ctrl-C interrupts a wait for more.
    with quiet_runner() as runner:
        connection = AsyncExitStack()
        try:
            room_bytes = runner.run(_ensure_topic(settings))
            sender = runner.run(connection.enter_async_context(Sender(settings, topic, room_bytes)))
            for messages in stream_messages(settings.files, settings):
                values, refusals = _sift(messages, sender)
                for refusal in refusals:
                    note(refusal)
                runner.run(sender.send(values))
                sent, rejected = sent + len(values), rejected + len(refusals)
        finally:
            runner.run(connection.aclose())
    note(f"Sent {sent:,} message{'s' * (sent != 1)} to {topic}" + (f"; rejected {rejected:,}." if rejected else "."))
    return REJECTED if rejected else 0


async def _ensure_topic(settings: SendSettings) -> int:
    """Return the size of the largest message that it takes."""
    from stream_engine.service.kafka.broker import Broker
    from stream_engine.service.kafka.client import MAX_VALUE_BYTES
    from stream_engine.service.kafka.topics import create, describe

    topic = settings.prefix + UPDATES.name
    async with Broker(settings) as broker:
        if await create(broker, settings.prefix, [UPDATES], None):
            warn(f"created {topic}, which no worker reads yet. Start one, or check --prefix.")
        found = (await describe(broker, [topic])).get(topic)
    return found.room_bytes if found else MAX_VALUE_BYTES


def _sift(messages: "Messages", sender: "Sender") -> tuple[list[bytes], list[str]]:
    """What can be sent, and a line about each message that cannot."""
    from stream_engine.formats.files.loading import describe

    values, refusals = [], [describe(record) for record in messages.rejected]
    for _, value in messages.values:
        try:
            sender.check_size(value)
        except InputError as error:
            refusals.append(f"{value[:60].decode(errors='replace')}...: {error}")
        else:
            values.append(value)
    return values, refusals
