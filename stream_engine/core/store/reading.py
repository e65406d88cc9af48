"""The loops behind the read interface."""

from typing import Any

from mypy_extensions import i64

from stream_engine.arrays import FOREVER, TIMELESS, Ints
from stream_engine.core.store.columns import Longs, Stack
from stream_engine.core.store.store import Store
from stream_engine.core.store.table import Table
from stream_engine.formats.messages.times import TimeWriter


def rows_at(table: Table, end: i64, nodes: Ints, until_ms: Ints | None, view: i64, most: i64) -> tuple[Ints, Ints]:
    """Pairs of a position in `nodes` and a row that has that node at one `end`. It stops once it has over `most`."""
    positions, rows, keys = Stack(), Stack(), Longs.of(nodes)
    if table.count:
        index, limits_ms = table.index(end), None if until_ms is None else Longs.of(until_ms)
        for at in range(keys.size()):
            row = index.seek(keys[at], FOREVER if limits_ms is None else limits_ms[at])
            while row and rows.size <= most:
                if table.cells[4 * row + end] == keys[at] and table.mark(row) & view:
                    positions.push(at)
                    rows.push(row)
                row = index.older(row)
    return positions.array(), rows.array()


def edge_records(store: Store, references: Ints, unit_ns: int) -> list[dict[str, Any]]:
    """Edges as messages write them, with the time, the id and the attributes that each has."""
    edges, names, records = Longs.of(references), store.names.names, list[dict[str, Any]]()
    times = TimeWriter(unit_ns)
    for at in range(edges.size()):
        table, row = store.tables[edges[at] >> 32], edges[at] & 0xFFFF_FFFF
        record = {"src": names[table.src(row)], "label": store.labels.names[table.number], "dst": names[table.dst(row)]}
        if table.time(row) != TIMELESS:
            record["t"] = times.value(table.time(row))
        if table.id(row) is not None:
            record["id"] = table.id(row)
        if table.handle(row):
            record["attrs"] = store.payloads.attrs(table.handle(row))
        records.append(record)
    return records
