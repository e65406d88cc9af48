"""An engine's graph, read by name. Nothing here changes what the engine later reports."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stream_engine.arrays import FOREVER, TIMELESS, Ints, concat, distinct, where
from stream_engine.core.engine import GraphEngine
from stream_engine.core.prediction.ledger import FULFILLED
from stream_engine.core.store.graph import IN, IN_IN_TIME, LINK_IN_TIME, OUT, attribute_label
from stream_engine.core.store.symbols import NONE, UNKNOWN
from stream_engine.core.store.table import NOW, Table
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.language.syntax import Constant, Link, PredictRule, Value
from stream_engine.questions.budget import Budget, Deadline
from stream_engine.questions.facts import Fact, Json, Membership, Occurrence, Setting, fact_json


class Prediction(NamedTuple):
    rule: PredictRule
    fact: Occurrence | Setting
    at_ms: int
    status: str


class View:
    """An edge's code is its row among the given edges, or `~row` for a deduced one, as in the matcher."""

    def __init__(self, engine: GraphEngine, times: TimeFormat, budget: Budget) -> None:
        self.engine, self.graph, self.times = engine, engine.graph, times
        self.max_rows, self.deadline = budget.rows, Deadline(budget.seconds)

    def node_code(self, node: str) -> int | None:
        code = self.graph.names.code(node)
        return code if code != UNKNOWN and self.graph.nodes.label[code] >= NONE else None

    def label_of(self, node: str) -> str | None:
        code = self.node_code(node)
        return None if code is None else self.graph.node_labels.names[self.graph.nodes.label[code]]

    def edge_code(self, edge: Occurrence) -> int | None:
        graph = self.graph
        key = graph.labels.code(edge.label), graph.names.code(edge.src), graph.names.code(edge.dst)
        rows = graph.edges.lookup(LINK_IN_TIME, key, 1, (edge.t_ms, edge.t_ms)).expand(NOW)[1]
        rows = rows[graph.edges["id"].take(rows) == graph.ids.code(edge.id)]
        if not len(rows) and edge.is_plain:
            rows = ~graph.facts.lookup(OUT, key, 1).expand(NOW)[1]
        return int(rows[0]) if len(rows) else None

    def edge(self, code: int) -> Occurrence:
        graph = self.graph
        table, row = (graph.edges, code) if code >= 0 else (graph.facts, ~code)
        src, dst = (graph.names.names[table[end][row]] for end in ("src", "dst"))
        when = (int(table["t"][row]), graph.ids.names[table["id"][row]]) if code >= 0 else (TIMELESS, None)
        return Occurrence(src, graph.labels.names[table["label"][row]], dst, *when)

    def edges_at(self, table: Table, node: int) -> Ints:
        """The rows of the given or of the deduced edges that have a node at either end."""
        labels = table.labels()
        labels = labels[~self.graph.is_attribute(labels)]
        indexes = (LINK_IN_TIME, IN_IN_TIME) if table is self.graph.edges else (OUT, IN)
        return distinct(concat([rows_at(table, by, labels, node) for by in indexes]))

    def edge_attrs(self, edge: Occurrence) -> dict[str, Value]:
        code = self.edge_code(edge)
        return {} if code is None or code < 0 else self.graph.payload(int(self.graph.edges["attrs"][code]))

    def given_setting(self, node: str, attr: str) -> Setting | None:
        return next(iter(self._settings(self.graph.attributes, node, attr)), None)

    def asserted(self, node: str, attr: str) -> dict[Setting, int]:
        """What rules assert of an attribute, each with its rank, lowest first."""
        ranks = self.graph.facts["rank"]
        found = {setting: int(ranks[row]) for setting, row in self._settings(self.graph.facts, node, attr).items()}
        return dict(sorted(found.items(), key=lambda pair: (pair[1], repr(pair[0]))))

    def values(self, node: str, attr: str) -> list[Setting]:
        """The given value of an attribute and the asserted ones, once each."""
        given = self.given_setting(node, attr)
        return [setting for setting in dict.fromkeys([given, *self.asserted(node, attr)]) if setting and setting.value]

    def is_given(self, fact: Fact) -> bool:
        match fact:
            case Occurrence():
                code = self.edge_code(fact)
                return code is not None and code >= 0
            case Setting():
                return self.given_setting(fact.node, fact.attr) == fact
            case Membership():
                return self.node_code(fact.node) is not None and fact.label in (None, self.label_of(fact.node))

    def rank(self, fact: Fact) -> int | None:
        """The rank of a deduced link or an asserted value, or `None` if rules do not give it."""
        if isinstance(fact, Setting):
            return self.asserted(fact.node, fact.attr).get(fact)
        code = self.edge_code(fact) if isinstance(fact, Occurrence) else None
        return None if code is None or code >= 0 else int(self.graph.facts["rank"][~code])

    def holds(self, fact: Fact) -> bool:
        return self.is_given(fact) or self.rank(fact) is not None

    def occurrences(self, link: Occurrence, during: tuple[int, int] = (TIMELESS, FOREVER)) -> list[Occurrence]:
        """The given occurrences of a link, latest first."""
        graph = self.graph
        key = graph.labels.code(link.label), graph.names.code(link.src), graph.names.code(link.dst)
        rows = graph.edges.lookup(LINK_IN_TIME, key, 1, during).expand(NOW)[1]
        return [self.edge(row) for row in latest_first(graph.edges, rows)[: self.max_rows].tolist()]

    def predictions(self, node: str) -> Iterator[Prediction]:
        """The unsealed predictions with a node at either end, latest first."""
        predictor, names = self.engine.predictor, self.graph.names
        table, code = predictor.ledger.table, names.code(node)
        rows = table.rows()
        rows = latest_first(table, rows[where((table["src"].take(rows) == code) | (table["dst"].take(rows) == code))])
        for number, src, dst, at_ms, status in np.column_stack(table.take(rows, "rule", "src", "dst", "t", "status")):
            self.deadline.check()
            rule = predictor.catalogue.rules[number]
            fact = predicted_fact(rule, names.names[src], names.names[dst])
            yield Prediction(rule, fact, int(at_ms), "fulfilled" if status == FULFILLED else "open")

    def json(self, fact: Fact) -> Json:
        """A fact, with the time, id and attributes that an edge has."""
        if not isinstance(fact, Occurrence):
            return fact_json(fact)
        t = None if fact.t_ms == TIMELESS else self.times.write(fact.t_ms)
        more = {"t": t, "id": fact.id, "attrs": self.edge_attrs(fact) or None}
        return fact_json(fact) | {name: value for name, value in more.items() if value is not None}

    def _settings(self, table: Table, node: str, attr: str) -> dict[Setting, int]:
        graph = self.graph
        rows = table.lookup(OUT, (graph.labels.code(attribute_label(attr)), graph.names.code(node)), 1).expand(NOW)[1]
        values = graph.values.decode(table["dst"].take(rows))
        return {Setting.of(node, attr, value): row for value, row in zip(values, rows.tolist(), strict=True)}


def rows_at(table: Table, by: tuple[str, ...], labels: Ints, node: int) -> Ints:
    return table.lookup(by, (labels, np.full(len(labels), node)), len(labels)).expand(NOW)[1]


def latest_first(table: Table, rows: Ints) -> Ints:
    return rows[np.lexsort((rows, -table["t"].take(rows)))]


def predicted_fact(rule: PredictRule, src: str, dst: str) -> Occurrence | Setting:
    if isinstance(rule.head, Link):
        return Occurrence(src, rule.head.label, dst)
    assert isinstance(rule.head.source, Constant)
    return Setting(src, rule.head.target.name, rule.head.source)
