"""Which column is which. Where there are two readings, it stops and names the flag."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from difflib import get_close_matches

from stream_engine.errors import InputError
from stream_engine.formats.messages.faults import quoted
from stream_engine.formats.messages.models import MAX_NAME_CHARS
from stream_engine.formats.tables.heading import Heading, is_time
from stream_engine.formats.tables.names import NAMES, PAIRS, ROW_KEY, Column, places_of
from stream_engine.formats.tables.options import FLAGS, ReadOptions
from stream_engine.formats.tables.spellings import clock_ms, is_date, is_number

_NODE_FIELDS = ("node", "label", "labels", "op", "graph")
_LIKE_ENDS = {
    "src": "^(?:from|source|src|sender|payer)|orig$",
    "dst": "^(?:to(?!tal|ken)|target|dst|rec[ei]|payee)|dest",
}
_DIRECTIONS = {"directed", "undirected", "mixed", "mutual"}


@dataclass
class Layout:
    """The place of each field and attribute. The field `clock` has the time of day, where `t` has only the date."""

    columns: list[Column]
    fields: dict[str, int]
    attrs: dict[str, int] = field(default_factory=dict)
    keys: list[int] = field(default_factory=list)
    """The columns that hold nodes only by the look of their names, such as `userId`."""
    flags: set[str] = field(default_factory=set)
    """The settings that it has had a use for."""
    has_several_labels: bool = False
    """Whether a node's label may be followed by further ones, after semicolons."""


def find_layout(heading: Heading, options: ReadOptions, warn: Callable[[str], None]) -> Layout:
    layout = Layout(list(heading.columns), {})
    _follow_flags(layout, options)
    columns, fields = layout.columns, layout.fields
    fields.update({name: found[0] for name in NAMES if (found := places_of(name, columns))})
    _find_nodes(layout, heading, options, warn)
    _find_label(layout, heading, options, warn)
    _join_date_and_time(layout, heading, options)
    for place, column in enumerate(columns):
        is_property = column.field == "node" and column.key not in ("", "id")  # As Neo4j keeps it.
        is_label = column.field == "label" and "node" in fields and "labels" not in fields
        if is_label and (column.holds or any(";" in cell for cell in heading.cells(place))):
            layout.has_several_labels = True
            if "labels" in (options.kinds or ()) and all(other.name != "labels" for other in columns):
                layout.attrs["labels"] = place
        elif column.field == "labels" and "node" not in fields:
            raise InputError("`:LABELS` belongs to a table of nodes. An edge has one label.")
        elif is_property or (place not in fields.values() and column.field != "_"):
            _add_attribute(layout, place, heading, options, warn)
    if "t" not in fields and "node" not in fields:
        unread = ((name, place) for name, place in layout.attrs.items() if name not in (options.kinds or ()))
        timelike = (name for name, place in unread if _may_be_time(name, heading.cells(place)[:50]))
        if name := next(timelike, ""):
            warn(f"the edges have no time. If {quoted(name)} holds it, set {options.flag('time', name)}.")
    return layout


def _follow_flags(layout: Layout, options: ReadOptions) -> None:
    """A flag has a column's name or its number, and perhaps a kind."""
    names = [column.name for column in layout.columns]
    for setting, name in FLAGS.items():
        if text := getattr(options, setting):
            wanted, kind = (text, "") if text in names or ":" not in text[1:] else text.rsplit(":", 1)
            found = [at for at, column in enumerate(layout.columns) if column.key == Column(wanted).key]
            found = [at for at in found if names[at] == wanted] or found
            if len(found) > 1:
                raise InputError(
                    f"two columns are called {quoted(wanted)}. "
                    f"Give its number: {options.flag(setting, str(found[0] + 1))}."
                )
            for at in found or [at for at in range(len(names)) if wanted == str(at + 1)]:
                if layout.columns[at].field in {FLAGS[other] for other in layout.flags}:
                    raise InputError(f"{options.flag(setting, text)} names a column that another flag names too.")
                column = layout.columns[at]._replace(field=name)
                layout.columns[at] = column._replace(kind=kind, space=kind) if kind else column
                layout.flags.add(setting)


def _find_nodes(layout: Layout, heading: Heading, options: ReadOptions, warn: Callable[[str], None]) -> None:
    """Settle the ends of the edges, or that the table has nodes."""
    columns, fields = layout.columns, layout.fields
    srcs, dsts = places_of("src", columns), places_of("dst", columns)
    keys = [place for place, column in enumerate(columns) if column.is_key and not column.field]
    is_said = {name: name in fields and bool(columns[fields[name]].field) for name in NAMES}
    seems_edges = all(any(re.search(like, column.key) for column in columns) for like in _LIKE_ENDS.values())
    if srcs and dsts and not is_said["node"]:
        fields["src"], fields["dst"] = _pair(srcs, dsts, columns, options)
        fields.pop("node", None)
    elif options.src and options.dst and is_said["src"] != is_said["dst"] and "t" not in fields:
        fields["node"] = fields["src" if is_said["src"] else "dst"]  # The table of those nodes, beside the edges.
        if not columns[fields["node"]].kind:
            warn(f"it has {quoted(columns[fields['node']].name)} and not the other end, so it is read as nodes.")
    elif "node" in fields:
        layout.flags.add("label")  # It is meant for other tables, as nobody takes these for edges.
    elif is_said["id"]:
        fields["node"] = fields["id"]
    elif len(keys) == 2 and not srcs + dsts and ("t" in fields or "id" not in fields):
        fields["src"], fields["dst"] = layout.keys = keys
        warn(f"the edges are taken to go from {quoted(columns[keys[0]].name)} to {quoted(columns[keys[1]].name)}.")
    elif (srcs + dsts and "id" not in fields) or seems_edges:
        raise InputError(_no_ends(layout, heading, options))
    elif "id" in fields:
        fields["node"] = fields["id"]
    elif keys == [0] and "t" not in fields and ("op" in fields or _has_each_key_once(heading)):
        fields["node"], layout.keys = 0, keys
    else:
        raise InputError(_no_ends(layout, heading, options))
    if "node" not in fields:
        layout.flags.add("label")
        return
    for name in fields.keys() - _NODE_FIELDS:
        del fields[name]


def _has_each_key_once(heading: Heading) -> bool:
    return len({*heading.cells(0)}) == len({tuple(row.cells) for row in heading.data if row.cells[0]})


def _join_date_and_time(layout: Layout, heading: Heading, options: ReadOptions) -> None:
    """Beside a `date`, a time of day is joined to it. Other small numbers there would be seconds of 1970."""
    fields, names = layout.fields, [column.key for column in layout.columns]
    if "t" not in fields or "date" not in names or (day := names.index("date")) == fields["t"]:
        return
    cells = heading.cells(fields["t"])[:50]
    clocks = [cell for cell in cells if len(cell) > 2 and clock_ms(cell.lower()) is not None]
    clocks = [cell for cell in clocks if ":" in cell or not (options.time or options.times.unit)]
    if not cells or not any(map(is_date, heading.cells(day)[:50])):
        return
    if 2 * len(clocks) >= len(cells):
        fields["clock"], fields["t"] = fields["t"], day
    elif not options.time and not any(is_time(cell, options) for cell in cells):
        ways = (options.flag("time", layout.columns[place].name) for place in (day, fields["t"]))
        raise InputError(f"two columns could hold the time. Set {', or '.join(ways)}.")


def _pair(srcs: list[int], dsts: list[int], columns: list[Column], options: ReadOptions) -> tuple[int, int]:
    """Names that belong together, as `from` and `to` do, beat a lone `source`."""
    every = [(src, dst) for src in srcs for dst in dsts]
    names = {
        (src, dst): (columns[src].key.removesuffix("id"), columns[dst].key.removesuffix("id")) for src, dst in every
    }
    pairs = [pair for pair in every if names[pair] in PAIRS] or every
    if len({names[pair] for pair in pairs}) > 1 and names[pairs[0]] != ("src", "dst"):
        ways = (
            f"{options.flag('src', columns[src].name)} {options.flag('dst', columns[dst].name)}" for src, dst in pairs
        )
        raise InputError(f"several columns could be the ends of the edges. Set {', or '.join(ways)}.")
    return pairs[0]


def _no_ends(layout: Layout, heading: Heading, options: ReadOptions) -> str:
    """Dates, amounts and the row's own key are no ends, and two columns of one name are likely ones."""
    columns, names, flags = layout.columns, [column.name for column in layout.columns], []
    missing = [end for end in ("src", "dst") if end not in layout.fields]
    free = [
        at
        for at, column in enumerate(columns)
        if at not in layout.fields.values() and column.name and not column.field and not ROW_KEY.fullmatch(column.key)
        if not any(is_date(cell) or re.fullmatch(r"-?\d*\.\d*[1-9]\d*", cell) for cell in heading.cells(at)[:50])
    ]
    free = [at for at in free if names.count(names[at]) == 2] or free
    for end in missing:
        near = [at for at in free if re.search(_LIKE_ENDS[end], columns[at].key)]
        near = near or [at for at in free if get_close_matches(columns[at].key[:60], NAMES[end], 1, 0.8)] or free
        for at in near[:1]:
            flags.append(options.flag(end, names[at] if names.count(names[at]) == 1 else str(at + 1)))
            free.remove(at)
    return (
        f"among the columns {', '.join(map(quoted, names[:12]))} there is no {' or '.join(map(quoted, missing))}, "
        f"and no `node`. Name the ends of its edges{', perhaps as ' * bool(flags)}{' '.join(flags)}; or for nodes, "
        f"set {options.flag('id', names[0] or '1')}."
    )


def _find_label(layout: Layout, heading: Heading, options: ReadOptions, warn: Callable[[str], None]) -> None:
    columns, fields = layout.columns, layout.fields
    places = places_of("label", columns)
    fields.pop("label", None)
    if places and columns[places[0]].field:
        pass
    elif "node" in fields:
        # Gephi's `Label` is a name to show, and Neo4j's labels are in `:LABEL` alone.
        cells = heading.cells(places[0]) if places else []
        is_gephi = [column.name for column in columns[:2]] == ["Id", "Label"] and len(places) > 1
        if columns[fields["node"]].field == "node":
            places = []
        elif cells and columns[places[0]].key == "label" and len({*cells}) == len(cells) and (is_gephi or cells[9:]):
            name = columns[places.pop(0)].name
            warn(
                f"{quoted(name)} differs in each row, so it is an attribute. "
                f"Else set {options.flag('label_column', name)}."
            )
    else:
        directions = [at for at in places if {cell.lower() for cell in heading.cells(at)} <= _DIRECTIONS]
        places = [at for at in places if at not in directions] if heading.data and "op" not in fields else places
        if options.label and places:
            warn(
                f"{quoted(columns[places[0]].name)} is an attribute, "
                f"since {options.flag('label', options.label)} is the label."
            )
            places = []
    if places and options.label and "node" not in fields:
        raise InputError(
            f"column {places[0] + 1} is said to hold the label. Drop {options.flag('label', options.label)}."
        )
    if places:
        fields["label"] = places[0]
    elif "node" not in fields and not options.label:
        flags = options.flag("label", "NAME"), options.flag("label_column", "NAME")
        raise InputError(f"no column holds the edges' label. Give one with {flags[0]}, or its column with {flags[1]}.")


def _add_attribute(
    layout: Layout, place: int, heading: Heading, options: ReadOptions, warn: Callable[[str], None]
) -> None:
    """A column named like an attribute of the rules, but for its case, takes their spelling."""
    name = layout.columns[place].name
    if not name:
        if heading.cells(place):
            warn(f"column {place + 1} has no name, and is left out.")
        return
    spellings = [known for known in options.kinds or () if known.casefold() == name.casefold()]
    if len(spellings) == 1 and spellings[0] not in (column.name for column in layout.columns):
        warn(f"the column {quoted(name)} is read as {quoted(spellings[0])}, as the rules spell it.")
        name = spellings[0]
    if len(name) > MAX_NAME_CHARS:
        raise InputError(f"the name of column {place + 1} is longer than the limit of {MAX_NAME_CHARS:,} characters.")
    if name in layout.attrs or layout.columns.count(layout.columns[place]) > 1:
        raise InputError(f"two columns are called {quoted(name)}. Rename one, or skip it with _ in --columns.")
    layout.attrs[name] = place


def _may_be_time(name: str, cells: list[str]) -> bool:
    key = Column(name).key
    named_so = "time" in key or name.endswith("_at") or get_close_matches(key[:60], ("time", "timestamp"), cutoff=0.75)
    return bool(cells) and all(is_date(cell) or (named_so and is_number(cell)) for cell in cells)
