"""What a reader is told about its files."""

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from stream_engine.formats.messages.models import DEFAULT_GRAPH
from stream_engine.formats.messages.times import TimeFormat

DateOrder: TypeAlias = Literal["dmy", "mdy"]
DecimalMark: TypeAlias = Literal["point", "comma"]


@dataclass(frozen=True)
class FileOptions:
    """The settings of the same names. A column named like one of `attributes` but for case takes that spelling."""

    times: TimeFormat = field(default_factory=TimeFormat)
    max_future_ms: int | None = None
    graph: str = DEFAULT_GRAPH
    columns: str | None = None
    label: str | None = None
    encoding: str | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    sort: bool = False
    attributes: frozenset[str] = frozenset()
