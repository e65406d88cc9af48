"""One graph: its given edges and attributes, and what is deduced from them."""

import numpy as np
import orjson

from stream_engine.arrays import (
    FOREVER,
    TIMELESS,
    Bools,
    Ints,
    concat,
    dense_ranks,
    distinct,
    grouped,
    grown,
    mask_of,
    where,
)
from stream_engine.core.store.index import Key
from stream_engine.core.store.nodes import Nodes
from stream_engine.core.store.symbols import NONE, Symbols, Values
from stream_engine.core.store.table import ANY, NOW, Table
from stream_engine.language.syntax import Value

# The indexes, by their columns. A look-up may give only the first few.
OUT = ("label", "src", "dst")
IN = ("label", "dst")
LINK_IN_TIME = ("label", "src", "dst", "t")
OUT_IN_TIME = ("label", "src", "t")
IN_IN_TIME = ("label", "dst", "t")
LABEL_IN_TIME = ("label", "t")

_ATTRIBUTE = "\0"
_NOT_DECODED = -1
_LAST_RANK = 2**31 - 2


def attribute_label(name: str) -> str:
    """An attribute is stored as a link from its node to its value, under this label."""
    return _ATTRIBUTE + name


def attribute_name(label: str) -> str | None:
    """The attribute that a label stands for, or `None` for the label of an edge."""
    return label[1:] if label.startswith(_ATTRIBUTE) else None


class Graph:
    """Three tables of codes, and the symbols behind those.

    - `edges`: given occurrences. `t` is `TIMELESS` and `id` is `NONE` where they have none. `attrs` is a code into
      `payloads`, which are JSON objects.
    - `attributes`: given values of nodes.
    - `facts`: deduced links, and asserted values (`NONE` asserts only that the attribute exists). A fact has a
      derivation from facts of its stratum that all have a lower `rank`. `shown` marks the standing associations.
      A link that is given without time and id has no row here: that occurrence takes its place.
    """

    def __init__(self) -> None:
        self.names, self.labels, self.node_labels = Symbols(), Symbols(), Symbols()
        self.ids, self.payloads, self.values = Symbols(), Symbols(), Values()
        self.nodes = Nodes()
        self.nodes.reserve(len(self.names.names))
        self.widths = {
            "label": lambda: self.labels.bits,
            "src": lambda: self.names.bits,
            "dst": lambda: max(self.names.bits, self.values.bits),
        }
        link = dict.fromkeys(OUT, np.int32)
        self.edges = Table(
            {**link, "t": np.int64, "id": np.int32, "attrs": np.int32},
            {**self.widths, "dst": self.widths["src"], "id": lambda: self.ids.bits},
        )
        self.attributes = Table(link, self.widths)
        self.facts = Table({**link, "rank": np.int32, "shown": np.int8}, self.widths)
        self.tables = {"edges": self.edges, "attributes": self.attributes, "facts": self.facts}
        self.revalued: dict[int, Ints] = {}
        """For each attribute, the nodes whose given value this step has changed, in order."""
        self.last_rank = 0
        self._node_values: dict[int, Ints] = {}
        self._payload_values: dict[str, Ints] = {}

    def links(self, label: str, nodes: Ints, *, incoming: bool = False, view: int = NOW) -> tuple[Ints, Ints]:
        """Each position in `nodes` with the far end of each of its occurrences of `label`, given or deduced."""
        codes, far = (self.labels.code(label), nodes), "src" if incoming else "dst"
        positions, ends = [], []
        for table, by in (
            (self.edges, IN_IN_TIME if incoming else LINK_IN_TIME),
            (self.facts, IN if incoming else OUT),
        ):
            if table.count(self.labels.code(label)):
                probes, rows = table.lookup(by, codes, len(nodes)).expand(view)
                positions.append(probes)
                ends.append(table[far].take(rows))
        return concat(positions), concat(ends)

    def is_given(self, label: Key, src: Ints, dst: Ints, during: tuple[Key, Key] = (TIMELESS, FOREVER)) -> Bools:
        """Which links have a given occurrence `during` two closed bounds."""
        given = np.zeros(len(src), np.bool_)
        self.edges.lookup(LINK_IN_TIME, (label, src, dst), len(src), during).mark_answered(NOW, given)
        return given

    def is_given_plainly(self, label: Key, src: Ints, dst: Ints) -> Bools:
        """Which links have the given occurrence with no time and no id."""
        probes, rows = self.edges.lookup(LINK_IN_TIME, (label, src, dst), len(src), (TIMELESS, TIMELESS)).expand(NOW)
        return mask_of(probes[self.edges["id"].take(rows) == NONE], len(src))

    def is_attribute(self, labels: Ints) -> Bools:
        """Which label codes stand for attributes."""
        found = np.zeros(len(self.labels.names), np.bool_)
        for code in np.bincount(labels).nonzero()[0].tolist():
            found[code] = attribute_name(self.labels.names[code]) is not None
        return found.take(labels)

    def attribute_names(self, labels: Ints) -> list[str]:
        return [self.labels.names[label].removeprefix(_ATTRIBUTE) for label in labels.tolist()]

    def label_mask(self, labels: Ints) -> Bools:
        return mask_of(labels, len(self.labels.names))

    def next_rank(self) -> int:
        """A rank above all others. Only the order of ranks matters, so they are numbered anew when they run out."""
        if self.last_rank >= _LAST_RANK:
            rows = self.facts.rows(ANY)
            self.facts["rank"][rows] = dense_ranks(self.facts["rank"][rows])
            self.last_rank = len(rows)
        self.last_rank += 1
        return self.last_rank

    def given_value(self, label: int, nodes: Ints) -> Ints:
        """The code of each node's given value of one attribute, from a dense column that is built on first use."""
        if not self.attributes.count(label):
            return np.zeros(len(nodes), np.int32)
        column = self._node_values.get(label)
        if column is None:
            rows = self.attributes.lookup(OUT, (label,), 1).expand(NOW)[1]
            column = np.zeros(len(self.names.names), np.int32)
            column[self.attributes["src"][rows]] = self.attributes["dst"][rows]
        column = self._node_values[label] = grown(column, len(self.names.names))
        return column.take(nodes)

    def given_values(self, labels: Ints, nodes: Ints) -> Ints:
        """The same, with an attribute of its own for each node."""
        probes, rows = self.attributes.lookup(OUT, (labels, nodes), len(nodes)).expand(NOW)
        values = np.zeros(len(nodes), np.int32)
        values[probes] = self.attributes["dst"].take(rows)
        return values

    def replace_attributes(self, rows: Ints, label: Ints, node: Ints, value: Ints) -> None:
        """Remove `rows` of `attributes`, and add others."""
        self.attributes.remove(rows)
        self.attributes.append(len(label), label=label, src=node, dst=value)
        old_label, old_node = self.attributes.take(rows, "label", "src")
        self.revalued = grouped(concat([old_label, label]), concat([old_node, node]))
        for code in self._node_values.keys() & self.revalued.keys():
            column = self._node_values[code] = grown(self._node_values[code], len(self.names.names))
            column[old_node[old_label == code]] = NONE
            column[node[label == code]] = value[label == code]

    def payload(self, code: int) -> dict[str, Value]:
        """The attributes of the edges that have `code` in `attrs`."""
        return orjson.loads(self.payloads.names[code]) if code != NONE else {}

    def payload_value(self, name: str, payloads: Ints) -> Ints:
        """The code of one attribute's value in each payload. A payload is decoded once for each attribute read."""
        column = self._payload_values.get(name, np.empty(0, np.int32))
        column = self._payload_values[name] = grown(column, len(self.payloads.names), _NOT_DECODED)
        unread = distinct(payloads[where(column.take(payloads) == _NOT_DECODED)])
        if len(unread):
            values = [self.payload(code).get(name) for code in unread.tolist()]
            column[unread] = self.values.intern_all(values)
        return column.take(payloads)

    def drop_payload_values(self) -> None:
        """To be called when codes of payloads or values are reclaimed."""
        self._payload_values.clear()

    def end_step(self) -> None:
        self.nodes.end_step()
        self.revalued = {}
        for table in self.tables.values():
            table.end_step()
