"""`stream-engine resume`."""

from typing import Annotated

from pydantic import Field

from stream_engine.cli.console import note
from stream_engine.formats.messages.models import MAX_GRAPH_CHARS
from stream_engine.service.settings import OperatorSettings, seconds
from stream_engine.settings import Argument


class ResumeSettings(OperatorSettings):
    name: Annotated[str, Argument] = Field(min_length=1, max_length=MAX_GRAPH_CHARS, description="The halted graph.")


def main(settings: ResumeSettings) -> None:
    """Let a halted graph go on. First send the deletes that remove the cause, or give the workers more memory.

    The batch that failed and all that was sent before this command are applied as one atomic step. If that fails
    too, the graph stays as it was, and the command exits with 2.
    """
    from stream_engine.service.kafka.client import quiet_runner

    with quiet_runner() as runner:
        runner.run(_run(settings))
    note(f"Graph {settings.name!r} is running.")


async def _run(settings: ResumeSettings) -> None:
    from stream_engine.service.operating import operating

    async with operating(settings, settings.prefix, seconds(settings.timeout)) as operator:
        await operator.resume(settings.name)
