"""Apply a batch of updates to a graph, with the effect of applying them one by one but a column at a time.

An update's *position* is its row in the batch. Each occurrence, stored or inserted, *dies* at the position of the
first later delete that covers it. From the deaths follow the net change to the edges, and the last position at
which each node was out of the graph, before which nothing said of the node counts.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import orjson

from stream_engine.arrays import (
    FOREVER,
    NO_ROWS,
    TIMELESS,
    Ints,
    concat,
    contains,
    dense_ranks,
    distinct,
    distinct_rows,
    pack,
    run_starts,
    where,
)
from stream_engine.core.store.graph import IN_IN_TIME, LINK_IN_TIME, OUT, Graph, attribute_label
from stream_engine.core.store.symbols import NONE, Symbols
from stream_engine.core.store.table import NOW, Table
from stream_engine.formats.messages.updates import (
    DELETE_EDGE,
    DELETE_NODE,
    INSERT_EDGE,
    INSERT_NODE,
    Attrs,
    Texts,
    Updates,
)
from stream_engine.language.syntax import Value

_NEVER = 2**31 - 1


class _Occurrences(NamedTuple):
    label: Ints
    src: Ints
    dst: Ints
    t: Ints
    id: Ints

    def at(self, positions: Ints) -> "_Occurrences":
        return _Occurrences(*(column.take(positions) for column in self))


class _Deaths(NamedTuple):
    """Stored rows with the position at which each dies, and that position, or `_NEVER`, for each edge insert."""

    rows: Ints
    of_rows: Ints
    of_inserts: Ints


def apply_updates(graph: Graph, updates: Updates) -> int:
    """Apply the updates, and return the number of edge deletes that matched nothing."""
    return _Batch(graph, updates).apply()


def remove_edges(graph: Graph, rows: Ints) -> None:
    graph.edges.remove(rows)
    ends = concat(graph.edges.take(rows, "src", "dst"))
    graph.nodes.count_ends(ends, -1)
    graph.nodes.settle(ends)


class _Batch:
    def __init__(self, graph: Graph, updates: Updates) -> None:
        self.graph, self.updates, count = graph, updates, len(updates)
        self.all = _Occurrences(
            graph.labels.intern_all(updates.label),
            graph.names.intern_all(updates.src),
            graph.names.intern_all(updates.dst),
            updates.t_ms,
            _codes(graph.ids, updates.id, count),
        )
        graph.nodes.reserve(len(graph.names.names))
        self.inserts, self.deletes, self.node_inserts, self.node_deletes = (
            where(updates.op == op) for op in (INSERT_EDGE, DELETE_EDGE, INSERT_NODE, DELETE_NODE)
        )
        self.inserted = self.all if len(self.inserts) == count else self.all.at(self.inserts)

    def apply(self) -> int:
        if not len(self.deletes) and not len(self.node_deletes):
            ends = self._change_edges(self.inserts, NO_ROWS)
            self._change_nodes(ends, NO_ROWS, NO_ROWS)
            return 0
        deaths = _Deaths(*self._stored_deaths(), self._insert_deaths())
        absences = self._last_absences(deaths)
        ends = self._change_edges(self.inserts[deaths.of_inserts == _NEVER], deaths.rows)
        self._change_nodes(ends, *absences)
        fatal = distinct(concat([deaths.of_rows, deaths.of_inserts]))
        return int(np.count_nonzero(~contains(fatal, self.deletes)))

    def _stored_deaths(self) -> tuple[Ints, Ints]:
        edges = self.graph.edges
        firsts = self.deletes[distinct_rows(self.all.at(self.deletes), [self.deletes])]
        probes, found = _stored(edges, self.all.at(firsts), exact=False)
        rows, positions = [found], [firsts[probes]]
        if len(self.node_deletes):
            firsts = self.node_deletes[distinct_rows([self.all.src[self.node_deletes]], [self.node_deletes])]
            for by in (LINK_IN_TIME, IN_IN_TIME):
                probes, found = _of_any_label(edges, by, self.all.src[firsts])
                rows.append(found)
                positions.append(firsts[probes])
        earliest = distinct_rows([concat(rows)], [concat(positions)])
        return concat(rows)[earliest], concat(positions)[earliest]

    def _insert_deaths(self) -> Ints:
        deaths = np.full(len(self.inserts), _NEVER)
        exposed = where(contains(distinct(self.all.src[self.deletes]), self.inserted.src))
        if len(exposed):
            inserted, deleted = self.inserted.at(exposed), self.all.at(self.deletes)
            # A delete gives the time or not, and the id or not. Each form is a join of its own.
            forms = 2 * (deleted.t != TIMELESS) + (deleted.id != NONE)
            for form in distinct(forms).tolist():
                columns, same = [0, 1, 2, *[3] * (form >> 1), *[4] * (form & 1)], where(forms == form)
                following = _next_equal(
                    [inserted[i] for i in columns],
                    self.inserts[exposed],
                    [deleted[i][same] for i in columns],
                    self.deletes[same],
                )
                deaths[exposed] = np.minimum(deaths[exposed], following)
        if len(self.node_deletes):
            for ends in (self.inserted.src, self.inserted.dst):
                following = _next_equal([ends], self.inserts, [self.all.src[self.node_deletes]], self.node_deletes)
                np.minimum(deaths, following, out=deaths)
        return deaths

    def _last_absences(self, deaths: _Deaths) -> tuple[Ints, Ints]:
        """The nodes that were out of the graph at some point, in order, and the last position that put each out."""
        deleted = self.all.src[self.node_deletes]
        node, position = self._last_edges_lost(deaths)
        # A node stays without edges from its declaration to its next delete.
        stays = self.graph.nodes.declared[node] & ~contains(distinct(deleted), node)
        if len(self.node_inserts) and len(node):
            declared = self.all.src[self.node_inserts]
            stays |= _next_equal([node], -position, [declared], -self.node_inserts) < _next_equal(
                [node], -position, [deleted], -self.node_deletes
            )
        node, position = concat([node[~stays], deleted]), concat([position[~stays], self.node_deletes])
        last = distinct_rows([node], [-position])
        return node[last], position[last]

    def _last_edges_lost(self, deaths: _Deaths) -> tuple[Ints, Ints]:
        """Each node and position at which the node's degree falls to zero."""
        dying = where(deaths.of_inserts != _NEVER)
        stored_ends = self.graph.edges.take(deaths.rows, "src", "dst")
        losers = concat([*stored_ends, self.inserted.src[dying], self.inserted.dst[dying]])
        lost_at = concat([deaths.of_rows] * 2 + [deaths.of_inserts[dying]] * 2)
        gainers, gained_at = concat([self.inserted.src, self.inserted.dst]), concat([self.inserts] * 2)
        relevant = where(contains(distinct(losers), gainers))
        node, position = concat([losers, gainers[relevant]]), concat([lost_at, gained_at[relevant]])
        order = pack([node, position]).argsort()
        node, position, change = node[order], position[order], np.where(order < len(losers), -1, 1)
        starts, running = run_starts(node), change.cumsum()
        degree = self.graph.nodes.degree[node] + running - (running - change)[starts][starts.cumsum() - 1]
        return node[degree == 0], position[degree == 0]

    def _change_edges(self, survivors: Ints, dead_rows: Ints) -> Ints:
        """Store the last surviving insert of each occurrence unless it is stored as it is. Return the ends touched."""
        graph, edges = self.graph, self.graph.edges
        new = self.all if len(survivors) == len(self.updates) else self.all.at(survivors)
        if not (new.t[1:] > new.t[:-1]).all():
            last = np.sort(distinct_rows(new, [-survivors]))
            survivors, new = survivors[last], new.at(last)
        attrs = self._payloads(survivors)
        probes, rows = _stored(edges, new, exact=True)
        if len(rows):
            unchanged = edges["attrs"][rows] == attrs[probes]
            dead_rows = concat([dead_rows[~contains(distinct(rows), dead_rows)], rows[~unchanged]])
            changed = np.delete(np.arange(len(attrs)), probes[unchanged])
            new, attrs = new.at(changed), attrs[changed]
        edges.remove(dead_rows)
        edges.append(len(attrs), **new._asdict(), attrs=attrs)
        lost, gained = concat(edges.take(dead_rows, "src", "dst")), concat([new.src, new.dst])
        graph.nodes.count_ends(lost, -1)
        graph.nodes.count_ends(gained, 1)
        return concat([lost, gained[graph.nodes.label.take(gained) < NONE]])

    def _payloads(self, positions: Ints) -> Ints:
        attrs = self.updates.attrs
        texts = None if attrs is None else [_payload(attrs[i]) for i in positions.tolist()]
        return _codes(self.graph.payloads, texts, len(positions))

    def _change_nodes(self, ends: Ints, absent: Ints, absent_at: Ints) -> None:
        nodes, src = self.graph.nodes, self.all.src

        def counts(node: Ints, position: Ints) -> Ints:
            """Which sayings about nodes come after their last absence."""
            if not len(absent):
                return np.arange(len(node))
            slot = absent.searchsorted(node)
            return where((absent.take(slot, mode="clip") != node) | (absent_at.take(slot, mode="clip") < position))

        declarations = self.node_inserts[counts(src[self.node_inserts], self.node_inserts)]
        nodes.declared[src[self.node_deletes]] = False
        nodes.declared[src[declarations]] = True
        nodes.label[absent] = NONE
        labelled, label, position = self._labellings()
        valid = counts(labelled, position)
        nodes.label[labelled[valid]] = label[valid]  # Of several assignments to one place, the last stays.
        nodes.settle(concat([ends, absent, src[declarations], labelled]))
        if len(self.node_deletes) or (len(declarations) and self.updates.attrs):
            self._change_attributes(declarations)

    def _labellings(self) -> tuple[Ints, Ints, Ints]:
        """Each node, label and position at which an insert labels a node, in order."""
        updates, labels = self.updates, self.graph.node_labels
        if updates.src_label is None and updates.dst_label is None:
            return NO_ROWS, NO_ROWS, NO_ROWS
        label = np.stack([_codes(labels, names, len(updates)) for names in (updates.src_label, updates.dst_label)], 1)
        label[self.deletes] = label[self.node_deletes] = NONE
        said = label.ravel().nonzero()[0]
        return np.stack([self.all.src, self.all.dst], 1).ravel()[said], label.ravel()[said], said >> 1

    def _change_attributes(self, declarations: Ints) -> None:
        graph, table, attrs = self.graph, self.graph.attributes, self.updates.attrs
        said: dict[tuple[str, int], Value | None] = {}
        if attrs is not None:
            for position, code in zip(declarations.tolist(), self.all.src[declarations].tolist(), strict=True):
                for name, new in (attrs[position] or {}).items():
                    said[name, code] = new
        label = graph.labels.intern_all([attribute_label(name) for name, _ in said])
        node = np.fromiter((code for _, code in said), np.int32, len(said))
        value = graph.values.intern_all(list(said.values()))
        probes, rows = table.lookup(OUT, (label, node), len(said)).expand(NOW)
        unchanged = table["dst"][rows] == value[probes]
        of_deleted = _of_any_label(table, OUT, distinct(self.all.src[self.node_deletes]))[1]
        removed = concat([rows[~unchanged], of_deleted[~contains(distinct(rows), of_deleted)]])
        added = value != NONE
        added[probes[unchanged]] = False
        graph.replace_attributes(removed, label[added], node[added], value[added])


def _codes(symbols: Symbols, names: Texts | None, count: int) -> Ints:
    return np.zeros(count, np.int32) if names is None else symbols.intern_all(names)


def _payload(attrs: Attrs | None) -> str | None:
    if not attrs:
        return None
    if None in attrs.values():
        return _payload({name: value for name, value in attrs.items() if value is not None})
    return orjson.dumps(attrs, option=orjson.OPT_SORT_KEYS).decode()


def _stored(edges: Table, wanted: _Occurrences, *, exact: bool) -> tuple[Ints, Ints]:
    """Pairs of a wanted occurrence and a stored row that is it. Unless `exact`, no time or no id stands for any."""
    count = len(wanted.t)
    until = wanted.t if exact else np.where(wanted.t == TIMELESS, FOREVER, wanted.t)
    candidates = edges.lookup(LINK_IN_TIME, wanted[:3], count, (wanted.t, until))
    probes, rows = [], []
    if candidates.total > 16 * count and len(with_id := where(wanted.id != NONE)):
        # Many occurrences of one link and time, told apart only by their ids.
        by_id = edges.lookup(("id", "src"), (wanted.id[with_id], wanted.src[with_id]), len(with_id))
        if by_id.total < candidates.total:
            probe, row = by_id.renumbered(with_id).expand(NOW)
            label, dst, t = edges.take(row, "label", "dst", "t")
            same = (label == wanted.label[probe]) & (dst == wanted.dst[probe])
            same &= (t >= wanted.t[probe]) & (t <= until[probe])
            probes, rows = [probe[same]], [row[same]]
            candidates = candidates.without(wanted.id != NONE)
    probe, row = candidates.expand(NOW)
    same = (edges["id"][row] == wanted.id[probe]) | ((wanted.id[probe] == NONE) & (not exact))
    return concat([*probes, probe[same]]), concat([*rows, row[same]])


def _of_any_label(table: Table, by: tuple[str, ...], nodes: Ints) -> tuple[Ints, Ints]:
    """Pairs of a position in `nodes` and a row that has the node in the second column of `by`."""
    labels = table.labels()
    candidates = table.lookup(by, (labels.repeat(len(nodes)), np.tile(nodes, len(labels))), len(labels) * len(nodes))
    probes, rows = candidates.expand(NOW)
    return probes % max(len(nodes), 1), rows


def _next_equal(rows: Sequence[Ints], positions: Ints, others: Sequence[Ints], other_positions: Ints) -> Ints:
    """For each row, the least later position at which `others` has an equal row, or `_NEVER`."""
    if not len(other_positions):
        return np.full(len(positions), _NEVER)
    identity = dense_ranks(pack([concat(pair) for pair in zip(rows, others, strict=True)]))
    mine, theirs = identity[: len(positions)], identity[len(positions) :]
    keys = (theirs << 32) + other_positions
    order = keys.argsort()
    slot = keys[order].searchsorted((mine << 32) + positions, "right")
    following = order.take(slot, mode="clip")
    return np.where((slot < len(order)) & (theirs[following] == mine), other_positions[following], _NEVER)
