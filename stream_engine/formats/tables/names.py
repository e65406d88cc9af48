"""What the names of columns say."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from stream_engine.formats.messages.faults import USUAL_NAMES

ENDS = ("src", "dst", "node")
APART = "attrs."
"""Before a name, it says that the column is an attribute, whatever it is called."""
NAMES = {
    **{end: (end, *USUAL_NAMES[end], *(f"{n}id" for n in (end, *USUAL_NAMES[end]))) for end in ("src", "dst")},
    **{name: (name, *USUAL_NAMES[name]) for name in ("label", "t")},
    **{f"{end}_label": (f"{end}label", f"{n}label", f"{n}type") for end, n in (("src", "source"), ("dst", "target"))},
    "node": ("node", "nodeid"),
    **{name: (name,) for name in ("id", "op", "graph")},
    "labels": (),
}
"""Each field's names as a column, without case or separators."""
KNOWN = {name for names in NAMES.values() for name in names}
PAIRS = {
    *(("src", "dst"), ("src", "dest"), ("source", "target"), ("source", "dest"), ("source", "destination")),
    *(("from", "to"), ("sender", "receiver"), ("sender", "recipient"), ("subject", "object"), ("head", "tail")),
}

_SPELLING = re.compile(
    r"(?P<name>.*?) ?: ?(?P<after>[^\W\d]\w*)(?P<list>\[])?(?:\((?P<space>[^()]+)\))?(?:\{.*})?", re.S
)
_NEO4J_FIELDS = {"ID": "node", "START_ID": "src", "END_ID": "dst", "TYPE": "label", "LABEL": "label", "IGNORE": "_"}
_MARKED_FIELDS = _NEO4J_FIELDS | {"LABELS": "labels"}
_NEO4J_TYPES = {
    **dict.fromkeys(("int", "long", "short", "byte", "float", "double"), "number"),
    **dict.fromkeys(("string", "char", "point", "duration", "date", "time", "datetime"), "text"),
    **dict.fromkeys(("localtime", "localdatetime"), "text"),
    "boolean": "boolean",
}
_KEY = re.compile(r"[a-z]{2,}(?:Id|ID)|(?i:[a-z_ ]{2,}[_ ]id|(?:user|item|movie|product|customer|account)id)")
ROW_KEY = re.compile(r"(?:txn?|trx|trans|transaction|event|row|record|edge)id")


class Column(NamedTuple):
    name: str
    field: str = ""
    """The field that it is said to be, `attrs`, or `_` to skip it."""
    kind: str = ""
    """The label that `src:User` gives to its nodes."""
    space: str = ""
    """What goes before its ids."""
    holds: str | None = None

    @property
    def key(self) -> str:
        return re.sub(r"[\s_-]|^#", "", self.name).casefold()

    @property
    def is_key(self) -> bool:
        """Whether it has a name such as `userId` or `account_id`, and not one for the row itself."""
        return bool(_KEY.fullmatch(self.name)) and not ROW_KEY.fullmatch(self.key)


def column_of(cell: str) -> Column:
    """A name may have a kind after it, or what Neo4j's import writes there."""
    cell = cell.strip()
    if cell.startswith(APART):
        return Column(cell.removeprefix(APART), "attrs")
    if spelt := _SPELLING.fullmatch(cell[:2000]):
        name, after = spelt["name"], spelt["after"]
        if field := _MARKED_FIELDS.get(after.upper() if not name else after):
            return Column(name, field, space=spelt["space"] or "", holds="text")
        if holds := _NEO4J_TYPES.get(after):
            return Column(name, holds=holds if not spelt["list"] else "text" if holds == "boolean" else f"{holds}[]")
        if (column := Column(name, "", after, after)).is_key or any(column.key in NAMES[end] for end in (*ENDS, "id")):
            return column
    return Column(cell, "_" * bool(re.fullmatch(r"_|__index_level_\d+__", cell)))


def places_of(field: str, columns: Sequence[Column]) -> list[int]:
    """The columns that are said to be a field, or else those with its usual names, the best first."""
    said = [place for place, column in enumerate(columns) if column.field == field]
    keys = [not column.field and column.key for column in columns]
    return said or [keys.index(name) for name in NAMES[field] if name in keys]


def names_both_ends(cells: Sequence[str]) -> bool:
    columns = [*map(column_of, cells)]
    return bool(places_of("src", columns) and places_of("dst", columns))


def is_header(cells: Sequence[str]) -> bool:
    columns = [*map(column_of, cells)]
    return names_both_ends(cells) or any(places_of(field, columns) for field in ("node", "id")) or columns[0].is_key
