"""Gathers a command's settings from its flags, the environment and a TOML file."""

import os
import tomllib
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from stream_engine.cli.commands import COMMANDS, PROGRAM
from stream_engine.errors import InputError, did_you_mean
from stream_engine.language.files import RuleFiles
from stream_engine.settings import Argument

ENV_PREFIX = "STREAM_ENGINE_"

Model = TypeVar("Model", bound=BaseModel)


def flag_of(setting: str) -> str:
    return "--" + setting.replace("_", "-")


def is_argument(field: FieldInfo) -> bool:
    return Argument in field.metadata


def is_list(field: FieldInfo) -> bool:
    kinds = field.annotation, *get_args(field.annotation)
    return RuleFiles in kinds or any(get_origin(kind) in (list, tuple) for kind in kinds)


def load_settings(
    model: type[Model], command: str, flags: Mapping[str, Any], known: Callable[[], Collection[str]]
) -> Model:
    """The settings of `command`. `known` gives those of all commands, which may share the file."""
    config = flags.get("config") or os.environ.get(f"{ENV_PREFIX}CONFIG")
    fields = model.model_fields

    def on_command_line(setting: str) -> str:
        return setting.upper() if is_argument(fields[setting]) else flag_of(setting)

    values: dict[str, Any] = {}
    places: dict[str, str] = {}
    sources: list[tuple[Mapping[str, Any], Callable[[str], str]]] = [
        (_from_file(Path(config), command, fields, known) if config else {}, lambda setting: f"{config}: {setting}"),
        (_from_environment(model), lambda setting: ENV_PREFIX + setting.upper()),
        (flags, on_command_line),
    ]
    for source, place_of in sources:
        for setting in fields.keys() & source.keys():
            value = source[setting]
            values[setting] = [value] if is_list(fields[setting]) and not isinstance(value, list | tuple) else value
            places[setting] = place_of(setting)
    try:
        return model.model_validate(values)
    except ValidationError as error:
        # The value is left out, as it may be a secret.
        fault = error.errors(include_input=False)[0]
        reason = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should").rstrip(".")
        if not fault["loc"]:
            raise InputError(f"{reason}.") from None
        setting = str(fault["loc"][0])
        if fault["type"] == "missing":
            example = f"{PROGRAM} {command} {COMMANDS[command].example}"
            raise InputError(f"`{command}` needs {on_command_line(setting)}. For example: {example}") from None
        raise InputError(f"{places.get(setting) or on_command_line(setting)}: {reason}.") from None


def _from_environment(model: type[BaseModel]) -> dict[str, Any]:
    if not any(name.upper().startswith(ENV_PREFIX) for name in os.environ):
        return {}  # Importing pydantic-settings takes a tenth of a second.
    from pydantic_settings import EnvSettingsSource

    class Variables(EnvSettingsSource):
        def decode_complex_value(self, field_name: str, field: FieldInfo, value: Any) -> Any:
            """A list is written in JSON, or as its only item."""
            try:
                return super().decode_complex_value(field_name, field, value) if value.startswith("[") else value
            except ValueError:
                return value

    return Variables(model, case_sensitive=False, env_prefix=ENV_PREFIX, env_ignore_empty=True)()  # type: ignore[arg-type]


def _from_file(
    path: Path, command: str, fields: Collection[str], known: Callable[[], Collection[str]]
) -> dict[str, Any]:
    """The keys at the top of the file, overridden by those in the command's own table."""
    try:
        document = tomllib.loads(path.read_bytes().decode("utf-8-sig"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not TOML in UTF-8: {error}.") from None
    tables = {key: value for key, value in document.items() if isinstance(value, dict)}
    shared = {key.replace("-", "_"): value for key, value in document.items() if key not in tables}
    own = {key.replace("-", "_"): value for key, value in tables.get(command, {}).items()}
    for table in tables.keys() - COMMANDS.keys():
        raise InputError(f"{path}: [{table}] is not a command.{did_you_mean(table, COMMANDS)}")
    for key in own:
        if key not in fields:
            raise InputError(f"{path}: `{key}` is not a setting of `{command}`.{did_you_mean(key, fields)}")
    for key in shared:
        if key not in fields and key not in known():
            raise InputError(f"{path}: `{key}` is not a setting.{did_you_mean(key, known())}")
    return shared | own
