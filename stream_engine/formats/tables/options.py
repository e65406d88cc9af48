"""What a reader is told about its input."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, TypeAlias

from stream_engine.errors import did_you_mean
from stream_engine.formats.messages.models import DEFAULT_GRAPH
from stream_engine.formats.messages.times import TimeFormat

if TYPE_CHECKING:
    from stream_engine.formats.sources.sources import TopicSource

NULLS = ("\\N", "NULL", "null")
FLAGS = {"src": "src", "dst": "dst", "time": "t", "id": "id", "label_column": "label"}
"""The settings that name a column, and the field of each."""

DateOrder: TypeAlias = Literal["dmy", "mdy", "ymd"]
DecimalMark: TypeAlias = Literal["point", "comma"]


@dataclass(frozen=True)
class ReadOptions:
    """Most are the settings of the same names."""

    times: TimeFormat = field(default_factory=TimeFormat)
    max_future_ms: int | None = None
    graph: str = DEFAULT_GRAPH
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    header: bool | None = None
    columns: str | None = None
    src: str | None = None
    dst: str | None = None
    time: str | None = None
    id: str | None = None
    label_column: str | None = None
    label: str | None = None
    null: Sequence[str] | None = None
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    time_format: str | None = None
    sort: bool = False
    sources: Mapping[str, "TopicSource"] = field(default_factory=dict)
    kinds: Mapping[str, str | None] | None = None
    """The attributes that the rules name, and what they take each for; `None` if no rules are known."""
    inputs: tuple[str, ...] | None = None
    """The labels that the rules allow edges to have."""
    only_kinds: bool = False
    """Whether other attributes may be left out."""
    is_whole: bool = True
    """Whether this is all that the graph will be given. A service, or an `Engine`, may hold more."""
    in_python: bool = False

    def nulls(self, is_typed: bool) -> Sequence[str]:
        """The spellings of no value."""
        return self.null if self.null is not None else () if is_typed else NULLS

    def flag(self, setting: str, value: str) -> str:
        """How the user would give a setting."""
        if self.in_python:
            return f"Engine(time_unit={value!r})" if setting == "time_unit" else f"{setting}={value!r}"
        return f"--{setting.replace('_', '-')} {shlex.quote(value)}"

    def awaited(self) -> set[str]:
        """The settings that some table must turn out to need."""
        return {setting for setting in (*FLAGS, "label") if getattr(self, setting)}

    def no_column(self, unused: set[str], names: Sequence[str]) -> str:
        """What to say of awaited settings that no table with these columns has needed."""
        setting = min(unused - {"label"}, default="label")
        text = getattr(self, setting)
        if setting == "label":
            return (
                f"{self.flag(setting, text)} is for edges, but the tables look like nodes. Name the ends, as in "
                f"{self.flag('src', names[0])} {self.flag('dst', names[-1])}; or if they are nodes, drop the label."
            )
        return f"{self.flag(setting, text)}: no column has that name.{did_you_mean(text[:60], names)}"
