"""Candidates to rules."""

import re
from itertools import count, pairwise

import numpy as np

from stream_engine.core.store.graph import attribute_name
from stream_engine.language import syntax
from stream_engine.language.syntax import ANONYMOUS, Attribute, Compare, Condition, Constant, Edge, Node, Variable
from stream_engine.learning.discovery.gars.atoms import Agree, Atom, CandidateRule, Has, Head, ModelAtom, PathAtom
from stream_engine.learning.discovery.gars.matrices import Matrices

_LONGEST_STEM = 60


def rule_of(candidate: CandidateRule, number: int, graph: Matrices, model_name: str) -> syntax.DeduceRule:
    """The rule that matches exactly the pivots that were counted, and those at which its head is untested."""
    writer = _RuleWriter(graph, model_name)
    for atom in sorted(candidate.body, key=lambda atom: (not isinstance(atom, PathAtom), repr(atom))):
        writer.add(atom)
    head = writer.conclude(candidate.head)
    deduced = head.label if isinstance(head, syntax.Link) else head.target.name
    stem = re.sub(r"\W+", "_", deduced)[:_LONGEST_STEM].strip("_") or "rule"
    return syntax.DeduceRule(f"{stem}_{number}", writer.pattern(), (head,), round(candidate.confidence, 4))


class _RuleWriter:
    def __init__(self, graph: Matrices, model_name: str) -> None:
        self._graph, self._store, self._model_name = graph, graph.graph, model_name
        self._labels: dict[str, str | None] = {"x": None}
        self._edges: list[Edge] = []
        self._conditions: list[Condition] = []
        self._fresh = (f"z{number}" for number in count(1))

    def add(self, atom: Atom) -> None:
        match atom:
            case PathAtom(roles):
                nodes = ["x", *(next(self._fresh) for _ in roles[1:]), "y"]
                for role, (start, end) in zip(roles, pairwise(nodes), strict=True):
                    self._step(start, role, end)
                if len(roles) == 3:
                    self._apart("x", nodes[2])
                    self._apart(nodes[1], "y")
            case Agree(attribute):
                self._conditions.append(Compare("=", self._attribute("x", attribute), self._attribute("y", attribute)))
            case ModelAtom(label):
                self._conditions.append(syntax.ModelCall(self._model_name, "x", "y", self._store.labels.names[label]))
            case Has(end, ("label", label, _)):
                self._labels[end] = self._store.node_labels.names[label]
            case Has(end, ("value", attribute, value)):
                self._conditions.append(Compare("=", self._attribute(end, attribute), self._value(value)))
            case Has(end, (kind, role, neighbour)):
                other = next(self._fresh)
                self._step(end, role, other)
                if kind == "neighbour":
                    self._name(other, neighbour)

    def conclude(self, head: Head) -> syntax.Link | syntax.Assign:
        match head:
            case Has(_, ("value", attribute, value)):
                return syntax.Assign(self._attribute("x", attribute), self._value(value))
            case Agree(attribute):
                self._apart("x", "y")
                return syntax.Assign(self._attribute("x", attribute), self._attribute("y", attribute))
            case Has(_, (_, role, neighbour)):
                self._labels["y"] = None
                self._name("y", neighbour)
            case PathAtom(roles):
                role = roles[0]
        self._apart("x", "y")
        src, dst = "yx" if role % 2 else "xy"
        return syntax.Link(src, self._store.labels.names[role // 2], dst)

    def pattern(self) -> syntax.Pattern:
        conditions = tuple(dict.fromkeys(self._conditions))
        where = syntax.And(conditions) if len(conditions) > 1 else next(iter(conditions), None)
        return syntax.Pattern(tuple(Node(*node) for node in self._labels.items()), tuple(self._edges), where)

    def _step(self, start: str, role: int, end: str) -> None:
        self._labels.setdefault(end, None)
        src, dst = (end, start) if role % 2 else (start, end)
        label = self._store.labels.names[role // 2]
        self._edges.append(Edge(f"{ANONYMOUS}e{len(self._edges) + 1}", src, dst, (label,)))
        if role // 2 in self._graph.looping:
            self._apart(start, end)

    def _apart(self, one: str, other: str) -> None:
        self._conditions.append(Compare("<>", Variable(one), Variable(other)))

    def _name(self, var: str, node: int) -> None:
        self._conditions.append(Compare("=", Attribute(var, "id"), Constant(self._store.names.names[node])))

    def _attribute(self, var: str, attribute: int) -> Attribute:
        return Attribute(var, attribute_name(self._store.labels.names[attribute]) or "")

    def _value(self, value: int) -> Constant:
        return Constant(self._store.decode(np.array([value]))[0])
