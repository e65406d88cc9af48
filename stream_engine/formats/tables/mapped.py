"""A table under the mappings of a source, by which one row can stand for several nodes and edges."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from stream_engine.errors import InputError
from stream_engine.formats.sources.mappings import (
    FieldMapping,
    NodeMapping,
    NullFieldError,
    Template,
    iso_time,
    read_field,
)
from stream_engine.formats.sources.sources import TopicSource
from stream_engine.formats.tables.delimited import rows_table
from stream_engine.formats.tables.heading import Heading, find_heading
from stream_engine.formats.tables.ids import WHOLE
from stream_engine.formats.tables.names import APART, ENDS
from stream_engine.formats.tables.options import NULLS, ReadOptions
from stream_engine.formats.tables.table import Cut, Part, Row, Table
from stream_engine.formats.tables.typed import as_text

_FIELDS = ("node", "src", "label", "dst", "t", "id", "src_label", "dst_label")
_LABELS = ":LABELS"


def cut_for(table: Table, source: TopicSource, options: ReadOptions) -> tuple[Heading, Cut]:
    """Its header is the row that has the source's fields."""
    named = replace(options, header=options.header is not False, time=next(iter(source.fields), None))
    try:
        heading = find_heading(table, named, lambda _: None)
        places = {column.name: place for place, column in enumerate(heading.columns)}
        wanted = sorted({read_field(places, field) for field in source.fields})
    except InputError as error:
        raise InputError(f"{table.name}: {error}") from None
    return heading, Cut(heading.first_line, wanted, 1, len(heading.columns))


def mapped_tables(
    table: Table, heading: Heading, parts: Iterable[Part], source: TopicSource, options: ReadOptions
) -> Iterator[Table]:
    """A table of the nodes, and one of the edges. Their cells are text, to be read as any table's are."""
    nulls = options.nulls(is_typed=bool(table.types))

    def rows(mappings: Sequence[FieldMapping]) -> Iterator[Row]:
        templates = [_templates(mapping, source) for mapping in mappings]
        header = list({name: None for some in templates for name in some})
        header += [_LABELS] * any(getattr(mapping, "labels", None) is not None for mapping in mappings)
        yield Row(0, header)
        for part in parts:
            names = [heading.columns[place].name for place in part.columns]
            columns = (as_text(cells).fill_null("").to_pylist() for cells in part.columns.values())
            for line, *cells in zip(part.lines.tolist(), *columns, strict=True):
                event = {name: "" if cell in nulls else cell for name, cell in zip(names, cells, strict=True)}
                for mapping, some in zip(mappings, templates, strict=True):
                    if cells != names and (row := _row(mapping, some, event)):
                        yield Row(line, [row.get(name, "") for name in header], ",".join(cells))
            if mappings[-1] is source.mappings[-1]:  # Only one of the two tables rejects them.
                yield from (Row(line, [""], one.input, one.reason) for line, one in part.unreadable)

    kinds: list[Sequence[FieldMapping]] = [source.node, source.edge]
    for mappings in filter(None, kinds):
        yield rows_table(table.name, rows(mappings), table.delimiter)


def _as_array(cell: str) -> object:
    with suppress(ValueError, RecursionError):
        return json.loads(cell) if cell.startswith("[") else cell
    return cell


def _templates(mapping: FieldMapping, source: TopicSource) -> dict[str, object]:
    fields = {name: getattr(mapping, name, None) for name in _FIELDS} | {"graph": source.graph}
    fields |= {"op": "delete"} if mapping.op == "delete" else {}
    fields |= {APART + name: value for name, value in mapping.attrs.items()}
    return {name: value for name, value in fields.items() if value is not None}


def _row(mapping: FieldMapping, templates: Mapping[str, object], event: Mapping[str, str]) -> dict[str, str] | None:
    """An end with no value gives no edge, and is counted unless the mapping is optional."""
    for field, wanted in mapping.when.items():
        if not any(
            event[field] == str(one) or (isinstance(one, bool) and event[field].title() == str(one))
            for one in (wanted if isinstance(wanted, list) else [wanted])
        ):
            return None
    row, ids = {}, {key: re.sub(WHOLE, r"\1", cell) if ".0" in cell else cell for key, cell in event.items()}
    for name, template in templates.items():
        cells = event if name.startswith(APART) else ids
        try:
            row[name] = template.name(cells) if isinstance(template, Template) else str(template)
        except NullFieldError:
            if mapping.optional and name in (*ENDS, "t", "id"):
                return None
            row[name] = NULLS[0]
    if isinstance(mapping, NodeMapping) and mapping.labels is not None:
        row[_LABELS] = json.dumps(mapping.further_labels({name: _as_array(cell) for name, cell in ids.items()}))
    if unit := getattr(mapping, "time_unit", None):
        with suppress(ValueError, InputError):
            row["t"] = iso_time(float(row["t"]), unit)
    return row
