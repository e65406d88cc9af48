"""An engine's state to a snapshot, and back."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from stream_engine.arrays import Ints, concat, dense_ranks, distinct, mask_of, where
from stream_engine.core.options import Options
from stream_engine.core.prediction.predictor import Unsealed
from stream_engine.core.program import Program
from stream_engine.core.snapshots import Header, Snapshot, StoredClock, StoredOptions, StoredShare
from stream_engine.core.stepping import Clock
from stream_engine.core.store.forgotten import key_of
from stream_engine.core.store.graph import Graph
from stream_engine.core.store.loading import further_labels, load_edges, load_facts, load_further_labels, load_nodes
from stream_engine.core.store.payloads import Payloads
from stream_engine.core.store.rows import NOW, RANK, SHOWN, UNCLOCKED
from stream_engine.core.store.store import attribute_name
from stream_engine.core.store.table import Table
from stream_engine.language.printer import format_rules
from stream_engine.machine import breathe, stretches

_LINK = ("label", "src", "dst")
_PREDICTION = ("rule", "src", "dst", "t", "fulfilled")
_WORKING_BYTES = 24
"""What sorting and ranking the rows of a snapshot takes for each."""


def capture(graph: Graph, program: Program, options: Options, clock: Clock) -> Snapshot:
    store, rules, share, now = graph.store, program.rules, options.share, clock.now
    header = Header(
        rules.text or format_rules(rules),
        rules.source,
        StoredOptions(options.graph, options.lateness_ms, options.history_ms),
        StoredShare(share.index, share.count, share.start_ms, share.stop_ms),
        StoredClock(
            clock.batch, now.watermark_ms, now.latest_ms, clock.tick_ms, clock.unmatched_deletes, clock.reached_ms
        ),
    )
    node_label, edges = graph.node_label(), _Rows(store.edge_tables, given=True)
    values, facts = _Rows(store.attribute_tables.values(), given=True), _Rows(store.tables[2:], given=False)
    ids, has_id = edges.ids()
    handles = concat([rows.column(lambda table: table.handle_column()) for rows in (edges, facts)])
    edge_attrs, fact_attrs = np.split(_numbered(handles != 0), [len(edges.marks)])
    further = further_labels(store)
    used = mask_of(concat([node_label[node_label >= 0], further[:, 1]]), len(store.node_labels.names)).tolist()
    symbols: dict[str, Any] = {
        "names": store.names.names.copy(),
        "labels": [
            label if table.count else None for label, table in zip(store.labels.names, store.tables, strict=True)
        ],
        "node_labels": [
            label if is_used else None for label, is_used in zip(store.node_labels.names, used, strict=True)
        ],
        "values": graph.decode(np.arange(len(store.values.names))),
        "ids": [None, *ids],
        "payloads": _Attrs(store.payloads.copy(), concat([np.zeros(1, np.int64), handles[handles != 0]])),
        "deducer": [program.deducer.state()],
        **program.alerter.stored(),
    }
    predictions, predictor = program.predictor.unsealed(), program.predictor
    of_tables = [(key_of(store.labels.names[table.number]), table.forgotten_ms) for table in store.edge_tables]
    arrays = {
        "nodes.label": node_label,
        "nodes.declared": store.names.holds.array()[: len(node_label)] & 1 != 0,
        **({"further_labels": further} if len(further) else {}),
        **edges.links("edges"),
        "edges.t": edges.column(lambda table: table.time_column()),
        "edges.id": _numbered(has_id),
        "edges.attrs": edge_attrs,
        "edges.spared": edges.marks & UNCLOCKED != 0,
        **values.links("attributes"),
        **facts.links("facts"),
        "facts.attrs": fact_attrs,
        "facts.rank": facts.marks // RANK,
        "facts.shown": facts.marks & SHOWN != 0,
        "conflicts": np.array(program.deducer.conflicts(), np.int32),
        **{
            f"denial.{i}": np.array(one.bindings(one.rows(NOW)), np.int32)
            for i, one in enumerate(program.deducer.denials)
        },
        **{f"predictions.{name}": column for name, column in zip(_PREDICTION, predictions, strict=True)},
        "rules.floor_ms": np.array([rule.floor_ms for rule in predictor.rules], np.int64),
        "rules.since_ms": np.array([rule.since_ms for rule in predictor.rules], np.int64),
        "rules.outcomes": np.array([(rule.expired, rule.fulfilled) for rule in predictor.rules], np.int64),
        "forgotten": np.array([*store.forgotten.by_key.items(), *of_tables], np.int64).reshape(-1, 2),
        "forgotten.others_ms": np.array([store.forgotten.others_ms], np.int64),
        "early_ms": distinct(np.array(clock.early_ms, np.int64)),
    }
    return Snapshot(header, symbols, arrays)


def load_graph(snapshot: Snapshot) -> tuple[Graph, Clock]:
    graph, clock, stored = Graph(), Clock(), snapshot.header.progress
    clock.batch, clock.tick_ms, clock.unmatched_deletes = stored.batch, stored.tick_ms, stored.unmatched_deletes
    for moment in (clock.settled, clock.now):
        moment.watermark_ms, moment.latest_ms = stored.watermark_ms, stored.latest_ms
    store, arrays = graph.store, snapshot.arrays
    clock.reached_ms, clock.early_ms[:] = stored.reached_ms, arrays["early_ms"].tolist()
    symbols = {name: names[:] if isinstance(names, _Attrs) else names for name, names in snapshot.symbols.items()}
    store.forgotten.others_ms = int(arrays["forgotten.others_ms"][0])
    store.forgotten.by_key = dict(sorted(arrays["forgotten"].tolist()))  # Each table takes its own back.
    store.names.load(symbols["names"])
    nodes = where(arrays["nodes.label"] >= 0)
    for some in (nodes[stretch] for stretch in stretches(len(nodes))):
        load_nodes(store, some, arrays["nodes.label"][some], arrays["nodes.declared"][some], symbols["node_labels"])
    if "further_labels" in arrays:
        load_further_labels(store, arrays["further_labels"], symbols["node_labels"])

    def parts(table: str, columns: list[Ints], order: Ints | None = None) -> Any:
        columns = [arrays[f"{table}.{name}"] for name in _LINK] + columns
        for stretch in stretches(len(columns[0])):
            yield [column[stretch if order is None else order[stretch]] for column in columns]

    breathe(_WORKING_BYTES * max(len(arrays["edges.t"]), len(arrays["facts.rank"])))
    marks = arrays["edges.spared"] * np.int8(UNCLOCKED)
    columns = [marks, *(arrays[f"edges.{name}"] for name in ("t", "id", "attrs"))]
    for part in parts("edges", columns, arrays["edges.t"].argsort(kind="stable")):
        load_edges(store, part, symbols["labels"], symbols["ids"], symbols["payloads"])
    ranks = dense_ranks(arrays["facts.rank"]) + 1
    store.last_rank = int(ranks.max(initial=1))
    given, deduced = (
        np.zeros(len(arrays["attributes.src"]), np.int64),
        ranks * RANK + (arrays["facts.shown"] != 0) * SHOWN,
    )
    for part in chain(parts("attributes", [given, given]), parts("facts", [deduced, arrays["facts.attrs"]])):
        load_facts(store, part, symbols["labels"], symbols["values"], symbols["payloads"])
    store.end_step()
    store.end_batch()
    return graph, clock


def load_results(snapshot: Snapshot, program: Program) -> None:
    """What rules have found, but for the facts, which are part of the graph."""
    arrays, deducer, predictor = snapshot.arrays, program.deducer, program.predictor
    deducer.facts.count = len(arrays["facts.src"])
    for label, node in arrays["conflicts"].tolist():
        deducer.take_up_conflict(attribute_name(snapshot.symbols["labels"][label]) or "", node)
    for number, denial in enumerate(deducer.denials):
        bindings = arrays[f"denial.{number}"]
        for stretch in stretches(len(bindings)):
            denial.take_up(bindings[stretch].tolist())
        deducer.violations.count += len(bindings)
    of_rules = (arrays[f"rules.{name}"].tolist() for name in ("floor_ms", "since_ms", "outcomes"))
    for rule, floor_ms, since_ms, outcomes in zip(predictor.rules, *of_rules, strict=True):
        rule.floor_ms, rule.since_ms, (rule.expired, rule.fulfilled) = floor_ms, since_ms, outcomes
    predictor.take_up(Unsealed(*(arrays[f"predictions.{name}"] for name in _PREDICTION)))
    program.alerter.take_up(snapshot.symbols)
    deducer.take_up_state(snapshot.symbols["deducer"][0])


class _Rows:
    """The given or the deduced rows of some tables."""

    def __init__(self, tables: Any, *, given: bool) -> None:
        self._parts: list[tuple[Table, Ints]] = [(table, table.standing(given)) for table in tables if table.count]
        self.marks = self.column(lambda table: table.columns()[:, 2])

    def column(self, of: Any) -> Ints:
        return concat([of(table)[rows] for table, rows in self._parts])

    def links(self, name: str) -> dict[str, Ints]:
        return {
            f"{name}.label": concat([np.full(len(rows), table.number, np.int32) for table, rows in self._parts]),
            f"{name}.src": self.column(lambda table: table.columns()[:, 0]),
            f"{name}.dst": self.column(lambda table: table.columns()[:, 1]),
        }

    def ids(self) -> tuple[list[str], Any]:
        """The ids that there are, and which rows have one."""
        ids = [np.array(table.ids, object)[rows] if table.ids else None for table, rows in self._parts]
        has_id = [
            np.zeros(len(rows), np.bool_) if part is None else part.astype(np.bool_)
            for part, (_, rows) in zip(ids, self._parts, strict=True)
        ]
        found = [one for part, has in zip(ids, has_id, strict=True) if part is not None for one in part[has].tolist()]
        return found, np.concatenate([np.zeros(0, np.bool_), *has_id])


class _Attrs(Sequence[Any]):
    """The attributes of edges, which become dicts only when they are written."""

    def __init__(self, payloads: Payloads, handles: Ints) -> None:
        self._payloads, self._handles = payloads, handles

    def __len__(self) -> int:
        return len(self._handles)

    def __getitem__(self, stretch: Any) -> Any:
        return [*map(self._payloads.attrs, self._handles[stretch].tolist())]


def _numbered(present: Any) -> Ints:
    """1, 2, 3 for the rows that have something, and 0 for the others."""
    numbers: Ints = (present.cumsum() * present).astype(np.int32)
    return numbers
