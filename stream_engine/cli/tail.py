"""`stream-engine tail`: the records of a topic."""

from contextlib import aclosing
from typing import Annotated

from pydantic import Field

from stream_engine.cli.output import Output, OutputSettings
from stream_engine.errors import InputError
from stream_engine.formats.messages.topics import PUBLIC
from stream_engine.service.endpoints import KafkaSettings
from stream_engine.settings import Argument, TopicSettings


class TailSettings(KafkaSettings, TopicSettings, OutputSettings):
    output: str | None = Field(
        default=None,
        description="jsonl or table, or a file that ends in .jsonl. By default, a table on a terminal, and else jsonl.",
    )
    topic: Annotated[str, Argument] = Field(
        description=f"One of {', '.join(topic.name for topic in PUBLIC)}, or any topic's full name."
    )
    new: bool = Field(default=False, description="Skip what the topic already holds.")
    follow: bool = Field(default=True, description="Wait for more at the end of the topic.")
    count: int | None = Field(default=None, ge=1, description="Stop after this many records.")


def main(settings: TailSettings) -> None:
    """Print a topic's committed records, one on each line, from its start until Ctrl-C."""
    from stream_engine.service.kafka.client import quiet_runner

    output = Output(settings)
    if output.is_tabular:
        raise InputError("--output: `tail` writes jsonl or table, since a topic's columns are not known in advance.")
    with output, quiet_runner() as runner:
        runner.run(_tail(settings, output))


async def _tail(settings: TailSettings, output: Output) -> None:
    from stream_engine.service.kafka.client import read_records

    is_short = any(settings.topic == topic.name for topic in PUBLIC)
    topic = settings.prefix + settings.topic if is_short else settings.topic
    left = settings.count
    async with aclosing(read_records(settings, [topic], from_start=not settings.new, follow=settings.follow)) as reader:
        async for values in reader:
            # JSON has line breaks only between its tokens, where a space means the same.
            output.lines(b"".join(value.replace(b"\r", b" ").replace(b"\n", b" ") + b"\n" for value in values[:left]))
            if left is not None and (left := left - len(values)) <= 0:
                return
