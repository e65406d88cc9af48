"""`stream-engine rules`."""

from typing import Annotated, Literal

from pydantic import Field

from stream_engine.arrays import FOREVER
from stream_engine.cli.console import note, warn, write
from stream_engine.errors import InputError
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.service.settings import OperatorSettings, seconds
from stream_engine.settings import Argument, OptionalRules


class RulesSettings(OperatorSettings):
    action: Annotated[Literal["apply", "show"], Argument] = Field(description="apply or show.")
    file: Annotated[OptionalRules, Argument] = Field(default=None, description="Rule files, or folders of them.")


def main(settings: RulesSettings) -> None:
    """`rules apply FILE...` checks rule files and puts them in force. `rules show` prints the rules in force.

    The change goes through the journal, so each graph takes it between two batches, and subscribers get exactly the
    difference. A bad file changes nothing.
    """
    if (settings.action == "apply") != (settings.file is not None):
        raise InputError("Write `rules apply FILE` or `rules show`.")
    from stream_engine.service.kafka.client import quiet_runner

    with quiet_runner() as runner:
        runner.run(_run(settings))


async def _run(settings: RulesSettings) -> None:
    from stream_engine.service.engine.records import halt_notice
    from stream_engine.service.operating import operating
    from stream_engine.service.rules import read_request

    request = read_request(settings.file) if settings.file else None
    async with operating(settings, settings.prefix, seconds(settings.timeout)) as operator:
        if request is None:
            return write(operator.in_force.config.text.encode())
        reports = await operator.apply_rules(request)
        times = TimeFormat(operator.in_force.config.time_unit)
    note(f"The rules of {settings.file} are in force.")
    if reports is None:
        return warn(f"some graphs have not taken them after {settings.timeout}, and will when they get there.")
    for rule, from_ms in dict(sorted(item for report in reports for item in report.uncovered.items())).items():
        if from_ms == FOREVER:
            warn(f"`{rule}` does not fire, since it reads forgotten events. Give its windows a start, or add a KEEP.")
        else:
            note(f"`{rule}` fires from {times.write(from_ms)} on, since its windows reach back to forgotten events.")
    for notice in sorted({halt_notice(halt) for report in reports for halt in report.halts}):
        warn(notice)
    return None
