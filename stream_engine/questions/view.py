"""An engine's graph, read by name. Nothing here changes what the engine later reports."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stream_engine.arrays import FOREVER, TIMELESS
from stream_engine.core.engine import GraphEngine
from stream_engine.core.store.graph import as_key, attribute_label
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.language.atoms import ENTITY, SAME_AS, Relation
from stream_engine.language.lowering import lowered
from stream_engine.language.syntax import Attribute, Compare, Constant, Link, PredictRule, Value
from stream_engine.questions.budget import Budget, Deadline
from stream_engine.questions.facts import (
    Comparison,
    Fact,
    Json,
    Membership,
    Occurrence,
    Predicted,
    Setting,
    Verdict,
    fact_json,
    relation_of,
)


class Prediction(NamedTuple):
    rule: PredictRule
    fact: Predicted
    at_ms: int
    status: str


class View:
    """An edge's code is its reference in the graph."""

    def __init__(self, engine: GraphEngine, times: TimeFormat, budget: Budget) -> None:
        self.engine, self.graph, self.times = engine, engine.graph, times
        self.max_rows, self.deadline = budget.rows, Deadline(budget.seconds)

    def label_of(self, node: str) -> str | None:
        code = self.graph.node(node)
        return None if code is None else self.graph.node_labels.names[self.graph.label_of(code)]

    def edge_code(self, edge: Occurrence) -> int | None:
        if not edge.attrs:
            return self.graph.find_edge(edge.src, edge.label, edge.dst, edge.t_ms, edge.id)
        codes = self.graph.deduced_edges(edge.src, edge.label, edge.dst, dict(edge.attrs))
        return next((code for code in codes if self.edge(code) == edge), None)

    def edge(self, code: int) -> Occurrence:
        edge = self.graph.edge(code)
        return Occurrence.deduced(*edge[:3], self.graph.edge_attrs(code)) if edge.rank else Occurrence(*edge[:5])

    def deduced_edges(self, link: Occurrence) -> list[Occurrence]:
        """Those of a link that have attributes, among which are its own."""
        codes = self.graph.deduced_edges(link.src, link.label, link.dst, dict(link.attrs))
        return [*map(self.edge, sorted(codes, key=self.graph.edge_order))]

    def entity(self, node: str) -> str:
        name: str = next((fact.key for fact in self.asserted(node, ENTITY.name)), node)
        return name

    def members(self, entity: str) -> list[str]:
        """The nodes of the entity with this name."""
        _, others = self.graph.links(SAME_AS.name, np.array([self.graph.names.code(entity)]), incoming=True)
        nodes = dict.fromkeys([entity, *(self.graph.names.names[node] for node in others.tolist())])
        return [node for node in nodes if self.entity(node) == entity]

    def layer_of(self, subject: Occurrence | Setting | Relation) -> int:
        kind, name = subject if isinstance(subject, Relation) else relation_of(subject)
        return self.graph.layer_of(name if kind == "label" else attribute_label(name))

    @cached_property
    def unsettled(self) -> list[tuple[str, Relation, Any]]:
        """The groups whose values improve for ever, as `diverges`, and the nodes of the facts that are `loose`."""
        entries = self.engine.program.deducer.state()
        return [
            (why, Relation("label" if is_link else "attribute", name), keys) for why, is_link, name, keys in entries
        ]

    def edge_attrs(self, edge: Occurrence) -> dict[str, Value]:
        code = self.edge_code(edge)
        return {} if code is None else self.graph.edge_attrs(code)

    def given_setting(self, node: str, attr: str) -> Setting | None:
        return next((setting for setting, rank in self._settings(node, attr) if not rank), None)

    def given_for(self, fact: Predicted) -> list[Setting]:
        """The given values that may have made a prediction about attributes come true."""
        if isinstance(fact, Occurrence | Verdict):
            return []
        slots = [(fact.node, fact.attr), *([fact.other] if isinstance(fact, Comparison) and fact.other else [])]
        return [given for slot in slots if (given := self.given_setting(*slot))]

    def asserted(self, node: str, attr: str) -> dict[Setting, int]:
        """What rules assert of an attribute, each with its rank, lowest first."""
        found = (pair for pair in self._settings(node, attr) if pair[1])
        return dict(sorted(found, key=lambda pair: (pair[1], repr(pair[0]))))

    def values(self, node: str, attr: str) -> list[Setting]:
        """The given value of an attribute and the asserted ones, once each."""
        given = self.given_setting(node, attr)
        return [
            setting for setting in dict.fromkeys([given, *self.asserted(node, attr)]) if setting and setting.has_value
        ]

    def is_given(self, fact: Fact) -> bool:
        match fact:
            case Occurrence():
                code = self.edge_code(fact)
                return code is not None and not self.graph.edge(code).rank
            case Setting():
                return self.given_setting(fact.node, fact.attr) == fact
            case Membership():
                code = self.graph.node(fact.node)
                return code is not None and (fact.label is None or self.graph.has_label(code, fact.label))

    def rank(self, fact: Fact) -> int | None:
        """The rank of a deduced link or an asserted value, or `None` if rules do not give it."""
        if isinstance(fact, Setting):
            return self.asserted(fact.node, fact.attr).get(fact)
        code = self.edge_code(fact) if isinstance(fact, Occurrence) else None
        return None if code is None else self.graph.edge(code).rank or None

    def holds(self, fact: Fact) -> bool:
        return self.is_given(fact) or self.rank(fact) is not None

    def occurrences(self, link: Occurrence, during: tuple[int, int] = (TIMELESS, FOREVER)) -> list[Occurrence]:
        """The given occurrences of a link, latest first."""
        return [*map(self.edge, self.graph.occurrences(link.src, link.label, link.dst, during, self.max_rows))]

    def predictions(self, node: str) -> Iterator[Prediction]:
        """The unsealed predictions with a node at either end, latest first."""
        unsealed, names, rules = self.engine.unsealed(), self.graph.names, self.engine.rules.predict_rules
        rows = np.column_stack(unsealed)[(unsealed.src == names.code(node)) | (unsealed.dst == names.code(node))]
        for number, src, dst, at_ms, is_fulfilled in rows[np.lexsort((*rows.T[2::-1], -rows[:, 3]))]:
            self.deadline.check()
            fact = predicted_fact(rules[number], names.names[src], names.names[dst])
            yield Prediction(rules[number], fact, int(at_ms), "fulfilled" if is_fulfilled else "open")

    def json(self, fact: Fact) -> Json:
        """A fact, with the time, id and attributes that an edge has."""
        code = self.edge_code(fact) if isinstance(fact, Occurrence) else None
        return fact_json(fact) if code is None else self.graph.edge_records(np.array([code]), self.times)[0]

    def _settings(self, node: str, attr: str) -> list[tuple[Setting, int]]:
        values = self.graph.values(self.graph.names.code(node), attr)
        return [(Setting.of(node, attr, value), rank) for value, rank in values]


def predicted_fact(rule: PredictRule, src: str, dst: str) -> Predicted:
    relation, _, source = lowered(rule).heads[0].conclusion
    assert relation is not None
    match source:
        case Link(model=str(model)):
            return Verdict(src, relation.name, dst, model)
        case Compare(op, _, Attribute(name=name)):
            return Comparison(src, relation.name, op, other=(dst, name))
        case Compare(op, _, Constant(value)):
            return Comparison(src, relation.name, op, as_key(value))
    if relation.kind == "label":
        return Occurrence(src, relation.name, dst)
    return Setting.of(src, relation.name, source.value if isinstance(source, Constant) else None)
