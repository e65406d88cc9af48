"""Settings. Each is a flag, a `STREAM_ENGINE_*` variable and a key in a TOML file, in that order of precedence.

A command declares its settings as a subclass of the groups here, so that a name means the same everywhere. Making
one directly reads neither the environment nor a file; `cli.sources` does that.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from stream_engine.errors import InputError
from stream_engine.formats.messages.models import DEFAULT_GRAPH, MAX_GRAPH_CHARS, MAX_NAME_CHARS
from stream_engine.formats.messages.times import TimeFormat, TimeUnit, parse_duration
from stream_engine.formats.messages.topics import DEFAULT_PREFIX
from stream_engine.language.files import RuleFiles

if TYPE_CHECKING:
    from stream_engine.core.engine import Options


class Argument:
    """Marks a field that the command line gives by position, as in `Annotated[Path, Argument]`."""


def checked_duration(value: object) -> str:
    try:
        parse_duration(str(value))
    except InputError as error:
        raise ValueError(str(error)) from None
    return str(value)


Duration: TypeAlias = Annotated[str, BeforeValidator(checked_duration)]
"""A text such as `90s`, which `parse_duration` can read."""

Files: TypeAlias = Annotated[list[Path], Argument, Field(min_length=1, description="Files of updates; - is stdin.")]


def _rule_files(value: object) -> object:
    if value is None or isinstance(value, RuleFiles | dict):
        return value
    if value in ([], ()):
        raise ValueError("give at least one file or folder")
    return {"paths": value if isinstance(value, list | tuple) else [value]}


Rules: TypeAlias = Annotated[RuleFiles, BeforeValidator(_rule_files)]
OptionalRules: TypeAlias = Annotated[RuleFiles | None, BeforeValidator(_rule_files)]


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True, defer_build=True)


class RuleSettings(Settings):
    rules: Rules = Field(description="A rule file, or a folder of them. May be repeated.")


class GraphSettings(Settings):
    graph: str = Field(
        default=DEFAULT_GRAPH,
        min_length=1,
        max_length=MAX_GRAPH_CHARS,
        description="The graph to work on, and that of updates which name none.",
    )


class TopicSettings(Settings):
    prefix: str = Field(
        default=DEFAULT_PREFIX, pattern=r"^[A-Za-z0-9._-]{0,200}$", description="What every topic's name starts with."
    )


class TimeSettings(Settings):
    time_unit: TimeUnit | None = Field(
        default=None,
        description="What numeric times count from the epoch, in and out. Without it they are seconds below 1e11, "
        "else milliseconds, and output is ISO 8601.",
    )
    max_future: Duration = Field(default="1h", description="Reject events and ticks further ahead of the clock.")

    @property
    def times(self) -> TimeFormat:
        return TimeFormat(self.time_unit)

    @property
    def max_future_ms(self) -> int:
        return parse_duration(self.max_future)


class EngineSettings(TimeSettings):
    lateness: Duration = Field(default="0", description="How far the watermark stays behind the latest event.")
    history: Duration = Field(default="7d", description="How long events that no rule can reach are still kept.")
    max_results: int = Field(default=50_000_000, ge=1, description="Stop if the rules add more results in one batch.")
    max_facts: int = Field(
        default=100_000_000, ge=1, description="Stop if a graph holds more deduced facts, or unsealed predictions."
    )
    row_budget: int = Field(
        default=50_000, ge=1, description="A join is made in pieces of so many rows, between which signals are served."
    )

    def engine_options(self, graph: str = DEFAULT_GRAPH) -> "Options":
        from stream_engine.core.engine import Limits, Options

        return Options(
            graph=graph,
            lateness_ms=parse_duration(self.lateness),
            history_ms=parse_duration(self.history),
            limits=Limits(self.max_results, self.max_facts, self.row_budget),
        )


class BatchSettings(Settings):
    batch_size: int = Field(default=10_000, ge=1, description="The most messages in one batch.")


def _column(holds: str) -> Any:
    return Field(
        default=None,
        min_length=1,
        coerce_numbers_to_str=True,
        description=f"The name or number of a table's column with {holds}.",
    )


def _one_character(value: object) -> str:
    text = {"tab": "\t", "\\t": "\t", "space": " "}.get(str(value), str(value))
    if len(text) != 1 or not text.isascii() or text in '"\r\n\0':
        raise ValueError("it should be one ASCII character, `tab` or `space`")
    return text


class ColumnSettings(Settings):
    """How to read a table, in a file or as a data frame."""

    src: str | None = _column("the edges' sources. `NAME:Kind` labels them, and keeps their ids apart")
    dst: str | None = _column("the edges' targets, likewise")
    time: str | None = _column("the edges' times")
    id: str | None = _column("the edges' ids; or in a table with no ends, the nodes'")
    label_column: str | None = _column("the labels")
    label: str | None = Field(
        default=None,
        min_length=1,
        max_length=MAX_NAME_CHARS,
        description="The label of all the edges of tables. No column is then the label.",
    )
    columns: str | None = Field(
        default=None, description="Names for a table's columns by position, such as src,label,dst,t,_ (_ skips one)."
    )
    null: list[str] | None = Field(
        default=None, description="A spelling of no value, in place of \\N, NULL and null. May be repeated."
    )
    decimal: Literal["point", "comma"] | None = Field(
        default=None, description="The decimal mark of a table's numbers, where 1,234 could be read either way."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        default=None, description="Whether a table's 03/04/2026 is 3 April (dmy) or 4 March (mdy)."
    )
    time_format: str | None = Field(
        default=None,
        min_length=1,
        description="How a table writes times, for strptime; or `spreadsheet` for day numbers.",
    )


class FileSettings(ColumnSettings, GraphSettings, TimeSettings):
    header: bool | None = Field(default=None, description="Whether a table starts with the names of its columns.")
    sources: Path | None = Field(
        default=None, description="A TOML file that maps each file named after a source's topic."
    )
    sheet: str | None = Field(default=None, description="The sheet of a workbook.")
    delimiter: Annotated[str, BeforeValidator(_one_character)] | None = Field(
        default=None, description="What separates a table's cells: a character, tab or space."
    )
    encoding: str | None = Field(default=None, description="The encoding of files that are not Unicode, like cp1252.")
    sort: bool = Field(default=False, description="Put all input in order of time, logs too.")
