"""`stream-engine settings`."""

import json
from typing import Annotated, Literal

from pydantic import Field

from stream_engine.cli.console import note, write
from stream_engine.errors import InputError, did_you_mean
from stream_engine.service.settings import OperatorSettings, StoredSettings, seconds
from stream_engine.settings import Argument


class SettingsSettings(StoredSettings, OperatorSettings):
    action: Annotated[Literal["apply", "show"], Argument] = Field(description="apply or show.")
    reset: list[str] = Field(default=[], description="A setting that is to have its default again, such as sources.")


def main(settings: SettingsSettings) -> None:
    """`settings apply` changes the settings of a service that are given, and no others. `settings show` prints all.

    They are stored at the service's first start, and win over a worker's own from then on.
    """
    from stream_engine.service.kafka.client import quiet_runner

    with quiet_runner() as runner:
        runner.run(_run(settings))


async def _run(settings: SettingsSettings) -> None:
    from stream_engine.service import stored
    from stream_engine.service.operating import operating

    defaults = stored.with_defaults({"sources": ""})
    reset = [name.replace("-", "_") for name in settings.reset]
    for name in set(reset) - defaults.keys():
        raise InputError(f"--reset: `{name}` is not a stored setting.{did_you_mean(name, defaults)}")
    changes = stored.given_in(settings) | {name: defaults[name] for name in reset}
    if settings.action == "apply" and not changes:
        raise InputError("Give the settings to change, as in `settings apply --lateness 5s`.")
    async with operating(settings, settings.prefix, seconds(settings.timeout)) as operator:
        choices = stored.with_defaults(stored.choices_of(operator.in_force))
        if settings.action == "apply":
            await operator.apply_settings(changes)
            for name, value in changes.items():
                if value != (former := choices.get(name, "")):
                    note("The sources have changed." if name == "sources" else f"{name} was {former}, and is {value}.")
            return note("The settings are in force.")
    sources = choices.pop("sources", "")
    lines = [
        f"{name} = {json.dumps(value, ensure_ascii=False)}\n" for name, value in choices.items() if value is not None
    ]
    return write(("".join(lines) + (sources and f"\n{sources}")).encode())
