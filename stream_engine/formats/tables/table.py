"""A table as it is stored, before anything is known of what it means."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

from stream_engine.arrays import Ints
from stream_engine.formats.messages.decoding import Unreadable

Cells: TypeAlias = Any
"""An Arrow array."""
HEAD_ROWS = 1000
ARRAY, TEXTS, NUMBERS = ARRAYS = "array", "text[]", "number[]"
"""What a column may hold: arrays in JSON, or as Neo4j writes them, with semicolons between their elements."""
COMMENT = "this could be a comment or a row. Remove it, or put its first cell in quotes."
"""The fault of a row that starts like a comment. It counts only if the row has the table's width."""


class Row(NamedTuple):
    line: int
    cells: list[str]
    text: str = ""
    fault: str = ""
    """Why it cannot be cut into cells."""


@dataclass
class Part:
    """Some rows: the columns that were asked for, by place, and the rows that could not be cut into cells."""

    lines: Ints
    columns: dict[int, Cells]
    text: Cells
    """For each row, a text that holds all the other cells too; or `None` if there are none."""
    unreadable: list[tuple[int, Unreadable]] = field(default_factory=list)


class Cut(NamedTuple):
    """Which rows and columns to read. A row has `width` cells, of which those past `needed` may be left off."""

    first_line: int
    places: Sequence[int]
    needed: int
    width: int


@dataclass
class Table:
    name: str
    head: list[Row]
    """The first rows, with any titles and header."""
    parts: Callable[[Cut], Iterator[Part]]
    delimiter: str = ","
    types: Sequence[str | None] | None = None
    """What each column holds, if the table says so itself. Then its first row is a header, and its cells are exact."""
