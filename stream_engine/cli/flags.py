"""A command's flags and help, made from the model of its settings."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin, get_type_hints

import typer
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from stream_engine.cli.commands import COMMANDS, PROGRAM
from stream_engine.cli.sources import flag_of, is_argument, is_list, load_settings
from stream_engine.errors import InputError, RuleError, missing_extra
from stream_engine.language.files import Origins, RuleFiles

_KEYWORD = inspect.Parameter.KEYWORD_ONLY
_CONFIG = Annotated[list[str] | None, typer.Option("--config", metavar="FILE", help="A TOML file of settings.")]
_SOURCES = "Each option is also a variable, like STREAM_ENGINE_TIME_UNIT, and a key of the TOML file, like time_unit."


def invoke(name: str, arguments: list[str]) -> int:
    """Run a command, and return its exit code."""
    with _naming_the_extra(name):
        flags = parse_flags(name, arguments)
        if flags is None:
            return 0
        settings = load_settings(settings_of(name), name, flags, _known_settings)
        with _naming_the_file(settings):
            return _main_of(name)(settings) or 0


def _main_of(name: str) -> Callable[[Any], int | None]:
    main: Callable[[Any], int | None] = import_module(f"stream_engine.cli.{name}").main
    return main


def settings_of(name: str) -> type[BaseModel]:
    model: type[BaseModel] = get_type_hints(_main_of(name))["settings"]
    return model


def fields_of(name: str) -> dict[str, FieldInfo]:
    """The command's own settings first, then those of each group that it shares."""
    model = settings_of(name)
    order = (key for group in model.__mro__ for key in inspect.get_annotations(group))
    return {key: model.model_fields[key] for key in order if key in model.model_fields}


def _known_settings() -> set[str]:
    return {setting for name in COMMANDS for setting in settings_of(name).model_fields}


def parse_flags(name: str, arguments: list[str]) -> dict[str, Any] | None:
    """The text of each setting that the command line gives; `None` if it asked for help, which is then shown."""

    def collect(**flags: Any) -> dict[str, Any]:
        given = {setting: value for setting, value in flags.items() if value not in (None, [], ())}
        for setting, value in given.items():
            if isinstance(value, list) and not (setting in fields and is_list(fields[setting])):
                if len(set(value)) > 1:
                    raise InputError(f"{flag_of(setting)} is given {len(value)} times, and takes one value.")
                given[setting] = value[0]
        return given

    fields = fields_of(name)
    annotations = {key: _annotation(key, field) for key, field in fields.items()} | {"config": _CONFIG}
    if not any(map(is_argument, fields.values())):
        arguments = _spread(arguments, {flag_of(key) for key, field in fields.items() if is_list(field)})
    collect.__annotations__ = annotations
    collect.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [inspect.Parameter(key, _KEYWORD, default=None, annotation=kind) for key, kind in annotations.items()]
    )
    app = typer.Typer(add_completion=False, rich_markup_mode=None)
    app.command(
        help=inspect.getdoc(_main_of(name)) or COMMANDS[name].summary,
        epilog=f"{_SOURCES}\n\n\b\nExample:\n  {PROGRAM} {name} {COMMANDS[name].example}",
        context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 120},
    )(collect)
    try:
        flags = typer.main.get_command(app).main(arguments, f"{PROGRAM} {name}", standalone_mode=False)
    except typer.TyperException as error:
        raise InputError(f"{error.format_message().rstrip('.')}. See `{PROGRAM} {name} --help`.") from None
    return flags if isinstance(flags, dict) else None


def _spread(arguments: list[str], list_flags: set[str]) -> list[str]:
    """Read `--flag a b` as `--flag a --flag b`, so that a shell's glob can follow a flag."""
    spread: list[str] = []
    for word in arguments:
        if len(spread) > 1 and spread[-2] in list_flags and not word.startswith("-"):
            spread.append(spread[-2])
        spread.append(word)
    return spread


def _annotation(setting: str, field: FieldInfo) -> Any:
    """Typer only splits the command line. Types, defaults and what is required are pydantic's to judge."""
    text: Any = str | None if is_argument(field) and not is_list(field) else list[str] | None
    summary = f"{field.description or ''} {_remark(field)}".strip()
    if is_argument(field):
        return Annotated[text, typer.Argument(metavar=setting.upper(), help=summary, show_default=False)]
    flag = flag_of(setting)
    if field.annotation in (bool, bool | None):
        return Annotated[bool | None, typer.Option(f"{flag}/--no-{flag[2:]}", help=summary, show_default=False)]
    return Annotated[text, typer.Option(flag, metavar=_metavar(field), help=summary, show_default=False)]


def _remark(field: FieldInfo) -> str:
    if field.is_required():
        return "[required]"
    default = field.get_default(call_default_factory=True)
    return "" if default is False or default in (None, "", [], ()) else f"[default: {default}]"


def _metavar(field: FieldInfo) -> str:
    kinds = [field.annotation, *get_args(field.annotation)]
    for kind in kinds:
        if get_origin(kind) is Literal:
            return "|".join(map(str, get_args(kind)))
    words = {Path: "PATH", RuleFiles: "PATH", int: "N", float: "NUMBER"}
    return next((word for kind, word in words.items() if kind in kinds), "TEXT")


@contextmanager
def _naming_the_file(settings: BaseModel) -> Iterator[None]:
    """A fault that shows only after several rule files have been joined, as a model's does, gets its place in one."""
    try:
        yield
    except RuleError as error:
        for _, files in settings:
            if isinstance(files, RuleFiles) and error.source == str(files) and len(files.files()) > 1:
                from stream_engine.language.reading import read_rules

                raise Origins(read_rules(files).text, error.source).error(error) from None
        raise


@contextmanager
def _naming_the_extra(name: str) -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        extra = COMMANDS[name].extra
        if not extra or (error.name or "").startswith("stream_engine"):
            raise
        raise missing_extra(f"`{name}`", extra, error) from None
