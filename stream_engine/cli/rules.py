"""`stream-engine rules`."""

import asyncio
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from stream_engine.cli.console import note, write
from stream_engine.errors import InputError
from stream_engine.service.endpoints import KafkaSettings
from stream_engine.service.settings import seconds
from stream_engine.settings import Argument, Duration, TopicSettings


class RulesSettings(KafkaSettings, TopicSettings):
    action: Annotated[Literal["apply", "show"], Argument] = Field(description="apply or show.")
    file: Annotated[Path | None, Argument] = Field(default=None, description="The rule file to apply.")
    timeout: Duration = Field(default="2m", description="How long to wait for a worker's answer.")


def main(settings: RulesSettings) -> None:
    """`rules apply FILE` checks a rule file and puts it in force. `rules show` prints the rules in force.

    The change goes through the journal, so each graph takes it between two batches, and subscribers get exactly the
    difference. A bad file changes nothing.
    """
    if (settings.action == "apply") != (settings.file is not None):
        raise InputError("Write `rules apply FILE` or `rules show`.")
    asyncio.run(_run(settings))


async def _run(settings: RulesSettings) -> None:
    from aiokafka.errors import KafkaError

    from stream_engine.service.connections import UnreachableError
    from stream_engine.service.kafka.broker import Broker
    from stream_engine.service.rules import open_control, read_request, request_rules

    request = read_request(settings.file) if settings.file else None
    try:
        async with Broker(settings) as broker:
            control = await open_control(broker, settings.prefix)
            if request:
                await request_rules(broker, control, request, seconds(settings.timeout))
                note(f"The rules of {settings.file} are in force.")
            elif control.in_force:
                write(control.in_force.config.text.encode())
    except (KafkaError, TimeoutError) as error:
        raise UnreachableError(f"Cannot use Kafka at {settings.kafka}: {error!r}.") from None
