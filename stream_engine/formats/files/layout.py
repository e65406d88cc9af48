"""What each column of a table means, from `--columns`, from a header, or from its place."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches

from stream_engine.errors import InputError, did_you_mean
from stream_engine.formats.files.cells import is_number
from stream_engine.formats.files.dates import CLOCK, is_date
from stream_engine.formats.files.options import FileOptions
from stream_engine.formats.files.rows import Row, usual_width
from stream_engine.formats.messages.faults import USUAL_NAMES, quoted

ENDS = ("src", "dst", "node")
MAX_TITLE_ROWS = 20
MAX_COLUMNS = 2000

_NAMES = {
    **{end: (end, *USUAL_NAMES[end], *(f"{n}id" for n in (end, *USUAL_NAMES[end]))) for end in ("src", "dst")},
    **{name: (name, *USUAL_NAMES[name]) for name in ("label", "t")},
    **{f"{end}_label": (f"{end}label", f"{n}label", f"{n}type") for end, n in (("src", "source"), ("dst", "target"))},
    "node": ("node", "nodeid"),
    **{name: (name,) for name in ("id", "op", "graph")},
}
"""Each field's names as a column, without case or separators. Where a header has two of them, the earlier wins."""
_KNOWN = {name for names in _NAMES.values() for name in names}
_HEADER_WORDS = {"user", "customer", "account", "sender", "action", "event", "item", "product", "movie", "receiver"}
_NODE_FIELDS = ("node", "label", "op", "graph")
_KEY = re.compile(r"[a-z]{2,}(?:Id|ID)|(?i:[a-z_ ]{2,}[_ ]id|(?:user|item|movie|product|customer|account)id)")
"""A name such as `userId` or `account_id`."""
_KIND = re.compile(r": ?[^\W\d]\w*$")
_EXAMPLE = "--columns src,label,dst,t"


@dataclass
class ColumnLayout:
    """The position of each field and attribute. `kinds` has the label that `src:User` gives to an end."""

    width: int
    fields: dict[str, int] = field(default_factory=dict)
    attrs: dict[str, int] = field(default_factory=dict)
    kinds: dict[str, str] = field(default_factory=dict)
    day: int | None = None
    """The column with the date, where `t` has only the time of day."""
    header: list[str] | None = None


def is_header(cells: Sequence[str]) -> bool:
    fields = _fields(cells[:MAX_COLUMNS])
    if "src" in fields and "dst" in fields:
        return True
    return "node" in fields or (not fields.keys() & ENDS and ("id" in fields or bool(_KEY.fullmatch(cells[0]))))


def find_layout(rows: list[Row], options: FileOptions, warn: Callable[[str], None]) -> tuple[ColumnLayout, list[Row]]:
    """The layout of a table that starts with `rows`, and those of them that hold data."""
    for line, cells in rows[:MAX_TITLE_ROWS]:
        if _filled(cells) > MAX_COLUMNS:
            raise InputError(f"line {line} has {_filled(cells):,} columns, and the limit is {MAX_COLUMNS:,}.")
    at = _header_place(rows)
    chosen = [name.strip() for name in options.columns.split(",")] if options.columns else None
    if at is None and _looks_like_header(rows, chosen):
        at = _title_rows(rows)
        if chosen and not any(_key(cell) in _KNOWN for cell in rows[at][1][1:]):
            warn(f"line {rows[at][0]} is taken as a header.")
    header = None if at is None else rows[at][1]
    top = _title_rows(rows) if at is None else at
    data = [row for row in rows[top:] if row[1] != header]
    if top:
        warn(f"left out what stands above the table, up to line {rows[top - 1][0]}.")
    width = _filled(header) if header else _data_width(data)

    # A file with a header of its own, and another width, can be read beside those that --columns is meant for.
    if chosen and (width <= len(chosen) <= usual_width(data or rows) or not (header and is_header(header))):
        if not width <= len(chosen) <= max(width, usual_width(data)):
            raise InputError(f"it has {width} columns, and --columns names {len(chosen)}. Name each; _ skips one.")
        layout = _named(chosen, data, options, warn, guess=False)
    elif header:
        layout = _named(header[:width], data, options, warn, guess=True)
    else:
        layout = _named(_by_place(width, data, options, warn), data, options, warn, guess=False)
    layout.header = header
    if "node" not in layout.fields and "label" not in layout.fields and not options.label:
        raise InputError("no column holds the edges' label. Give one with --label, or name its column with --columns.")
    if options.label and "label" in layout.fields and "node" not in layout.fields:
        warn(f"column {layout.fields['label'] + 1} holds the label, so --label applies only where that is empty.")
    return layout, data


def _key(name: str) -> str:
    return re.sub(r"[\s_-]", "", _KIND.sub("", name)).casefold()


def _fields(names: Sequence[str]) -> dict[str, int]:
    keys = [_key(name) for name in names]
    places = {name: [keys.index(key) for key in known if key in keys] for name, known in _NAMES.items()}
    return {name: found[0] for name, found in places.items() if found}


def _filled(cells: Sequence[str]) -> int:
    return max((place + 1 for place, cell in enumerate(cells) if cell), default=0)


def _data_width(data: list[Row]) -> int:
    """The usual width, less any columns at the end that are always empty."""
    return min(usual_width(data), max((_filled(cells) for _, cells in data), default=0))


def _column(rows: Sequence[Row], place: int) -> list[str]:
    return [cells[place] for _, cells in rows if place < len(cells) and cells[place]]


def _title_rows(rows: list[Row]) -> int:
    """How many rows at the top have one cell only, in a table of more."""
    return next((at for at, (_, cells) in enumerate(rows[:MAX_TITLE_ROWS]) if _filled(cells) > 1), 0)


def _header_place(rows: list[Row]) -> int | None:
    """Above a header there may be titles, and one full row of group names. More full rows are data."""
    width, full_rows = _data_width(rows), 0
    for at, (_, cells) in enumerate(rows[:MAX_TITLE_ROWS]):
        full = sum(map(bool, cells)) >= width
        names_both_ends = {"src", "dst"} <= _fields(cells).keys()
        if names_both_ends or (not full_rows and _filled(cells) >= width and is_header(cells)):
            return at
        full_rows += full
        if full_rows > 1:
            break
    return None


def _looks_like_header(rows: list[Row], chosen: list[str] | None) -> bool:
    """Whether the first row has names, though not the usual ones: as words above numbers or dates are."""
    (_, first), *rest = rows[_title_rows(rows) :][:50]
    if any(cell.isdigit() or is_number(cell) or is_date(cell) for cell in first):
        return False
    if sum(_key(cell) in _KNOWN for cell in first) > 1:
        return True
    if chosen and sum(_key(cell) == _key(name) for cell, name in zip(first, chosen, strict=False)) > 1:
        return True
    columns = (_column(rest, place) for place, cell in enumerate(first) if cell)
    return any(cells and all(is_number(cell) or is_date(cell) for cell in cells) for cells in columns)


def _by_place(width: int, data: list[Row], options: FileOptions, warn: Callable[[str], None]) -> list[str]:
    third = _column(data[:50], 2)
    if data and sum(_key(cell) in _KNOWN | _HEADER_WORDS for cell in data[0][1]) > 1:
        warn(f"line {data[0][0]} is read as an edge. If it is a header, call its columns `src` and `dst`.")
    if options.label and (width == 2 or (width == 3 and all(is_number(cell) or is_date(cell) for cell in third))):
        return ["src", "dst", "t"][:width]
    if width == 3 and all(is_date(cell) or re.fullmatch(r"1\d{9}(?:\d{3})?", cell) for cell in third):
        warn("with no header, it is read as src,label,dst. If the third column is a time, add --label.")
    if width > 4 and len(data) > 1 and all(len(set(_column(data, place))) == 1 for place in range(4, width)):
        warn(f"with no header, it is read as --columns src,label,dst,t{',_' * (width - 4)}.")
    elif width not in (3, 4):
        remedy = "Give the label with --label" if width == 2 else f"Add a header, or name them, as in {_EXAMPLE}"
        raise InputError(f"it has {width} column{'s' * (width != 1)} and no header. {remedy}.")
    return ["src", "label", "dst", "t", *"_" * width][:width]


def _named(
    names: list[str], data: list[Row], options: FileOptions, warn: Callable[[str], None], guess: bool
) -> ColumnLayout:
    fields = _fields(names)
    if guess and not fields.keys() & ENDS:
        fields |= _guess_ends(names, fields, data, warn)
    if not guess and not fields.keys() & ENDS and "id" in fields:
        fields["node"] = fields["id"]
    if "src" in fields and "dst" in fields:
        fields.pop("node", None)
    elif "node" in fields:
        fields = {name: place for name, place in fields.items() if name in _NODE_FIELDS}
    else:
        raise InputError(_no_ends(names, fields))
    layout = ColumnLayout(len(names), fields)
    layout.kinds = {
        end: kind for end in ENDS if end in fields and (kind := names[fields[end]].partition(":")[2].strip())
    }
    _join_date_and_time(layout, names, data)
    for place, name in enumerate(names):
        if place not in (*fields.values(), layout.day) and name != "_":
            _add_attribute(layout, place, name, data, options, warn)
    if "t" not in fields and "node" not in fields:
        timelike = (name for name, place in layout.attrs.items() if _may_be_time(name, _column(data[:50], place)))
        if name := next(timelike, ""):
            warn(f"the edges have no time. If {quoted(name)} holds it, call that column `t`, or use --columns.")
    return layout


def _may_be_time(name: str, cells: list[str]) -> bool:
    key = _key(name)
    named_so = "time" in key or name.endswith("_at") or get_close_matches(key[:60], ("time", "timestamp"), cutoff=0.75)
    return bool(cells) and all(is_date(cell) or (named_so and is_number(cell)) for cell in cells)


def _guess_ends(
    names: list[str], fields: dict[str, int], data: list[Row], warn: Callable[[str], None]
) -> dict[str, int]:
    keys = [place for place, name in enumerate(names) if _KEY.fullmatch(name)]
    if "id" in fields and not (len(keys) == 2 and "t" in fields):
        return {"node": fields["id"]}
    if keys == [0] and "t" not in fields:
        return {"node": 0}
    if len(keys) != 2:
        return {}
    src, dst = keys
    remark = f"{quoted(names[src])} is taken as src, and {quoted(names[dst])} as dst."
    if shared := set(_column(data, src)) & set(_column(data, dst)):
        apart = {src: "src:A", dst: "dst:B"}
        columns = ",".join(apart.get(place, name) for place, name in enumerate(names))
        remark += f" Both hold {quoted(min(shared))}, which is one node; --columns {columns} keeps them apart."
    warn(remark)
    return {"src": src, "dst": dst}


def _no_ends(names: list[str], fields: dict[str, int]) -> str:
    missing = [end for end in ("src", "dst") if end not in fields]
    near = (name for name in names for end in missing if did_you_mean(_key(name)[:60], _NAMES[end]))
    hint = next((f" Is {quoted(name)} misspelt?" for name in near), "")
    return (
        f"among the columns {', '.join(map(quoted, names[:12]))} there is no {' or '.join(map(quoted, missing))}, "
        f"and no `node`.{hint} Name them by position, as in {_EXAMPLE}."
    )


def _join_date_and_time(layout: ColumnLayout, names: list[str], data: list[Row]) -> None:
    keys = [_key(name) for name in names]
    if "t" in layout.fields and "date" in keys and keys.index("date") != layout.fields["t"]:
        clocks = _column(data[:50], layout.fields["t"])
        if clocks and all(":" in cell and re.match(CLOCK, cell) and not is_date(cell) for cell in clocks):
            layout.day = keys.index("date")


def _add_attribute(
    layout: ColumnLayout, place: int, name: str, data: list[Row], options: FileOptions, warn: Callable[[str], None]
) -> None:
    if not name:
        if _column(data, place):
            warn(f"column {place + 1} has no name, and is left out.")
        return
    spellings = [known for known in options.attributes if known.casefold() == name.casefold()]
    if len(spellings) == 1 and spellings != [name]:
        warn(f"the column {quoted(name)} is read as {quoted(spellings[0])}, as the rules spell it.")
        name = spellings[0]
    if name in layout.attrs or (name in layout.fields and name not in ("id", "t")):
        raise InputError(f"two columns are called {quoted(name)}. Rename one, or skip it with _ in --columns.")
    layout.attrs[name] = place
