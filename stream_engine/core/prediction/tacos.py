"""PREDICT rules as clauses, and what is known of each as columns."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from stream_engine.arrays import TIMELESS, Ints
from stream_engine.core.matching.atoms import Cost, Hook
from stream_engine.core.matching.clauses import Clause, Context, Shape
from stream_engine.core.matching.compiling import Compiler, Slot
from stream_engine.core.matching.frames import AT, MEMBER, Frame
from stream_engine.core.prediction.shares import rule_hash
from stream_engine.core.store.graph import Graph, attribute_label
from stream_engine.core.store.symbols import NONE
from stream_engine.language.syntax import Constant, Link, PredictRule, named_nodes
from stream_engine.language.timing import horizon_ms, wait_ms

OWN = "own"
"""The hook that drops the triggers which are not this engine's to predict from."""


class Timing(NamedTuple):
    horizon_ms: int
    wait_ms: int | None


class Taco(Clause):
    """Its head has the predicted link's two nodes, or the predicted attribute's one. Member `i` is `rules[i]`."""

    def __init__(
        self, context: Context, shape: Shape, members: list[tuple[str, list[Slot]]], rules: Ints, timing: Timing
    ) -> None:
        super().__init__(context, shape, members)
        self.rules, self.timing = rules, timing

    def rule(self, frame: Frame) -> Ints:
        return self.rules.take(self.members(frame))

    def identity(self, frame: Frame) -> list[Ints]:
        return [frame[name] for name in (MEMBER, *self.shape.head, AT) if name in frame]

    def asking(self, rule: Ints, src: Ints, dst: Ints, at_ms: Ints) -> Frame:
        """A frame that binds the head and t* to these predictions of its members."""
        columns = {**dict(zip(self.shape.head, (src, dst), strict=False)), AT: at_ms}
        if len(self.rules) > 1:
            columns[MEMBER] = self.rules.searchsorted(rule)
        frame = Frame(columns, len(rule)).numbered()
        return frame.where(src == dst) if self.shape.head[:1] == self.shape.head[1:] else frame


class Catalogue:
    """The PREDICT rules, numbered in order, with a column for each thing that a prediction needs of its rule."""

    def __init__(self, context: Context, rules: list[PredictRule]) -> None:
        self.rules = rules
        timings = [Timing(horizon_ms(rule), wait_ms(rule)) for rule in rules]
        self.label, self.value = np.array([_head(context.graph, rule) for rule in rules], np.int32).reshape(-1, 2).T
        """The label of each head, and the code of its value, which is `NONE` for a link."""
        self.low_ms = np.array([rule.low_ms for rule in rules], np.int64)
        self.high_ms = np.array([rule.high_ms for rule in rules], np.int64)
        self.horizon_ms = np.array([timing.horizon_ms for timing in timings], np.int64)
        self.hash = np.array([rule_hash(rule.name) for rule in rules], np.int64)
        self.floor_ms = np.full(len(rules), TIMELESS)
        """Triggers before this were sealed under an earlier form of the rule, and stay so."""
        self.clause = np.zeros(len(rules), np.int64)
        self.clauses: list[Taco] = []
        groups: dict[tuple[Shape, Timing], dict[int, list[Slot]]] = defaultdict(dict)
        for number, (rule, timing) in enumerate(zip(rules, timings, strict=True)):
            compiler, head = Compiler(rule.pattern, timing.horizon_ms), rule.head
            ends = (head.src, head.dst) if isinstance(head, Link) else (head.target.var,)
            atoms = (*compiler.atoms, Hook(OWN, frozenset((AT,)), Cost.CODES))
            groups[Shape(atoms, ends, named_nodes(rule.pattern)), timing][number] = compiler.slots
        for (shape, timing), slots in groups.items():
            self.clause[list(slots)] = len(self.clauses)
            members = [(rules[number].name, member) for number, member in slots.items()]
            self.clauses.append(Taco(context, shape, members, np.array(list(slots)), timing))


def claim(rule: PredictRule) -> object:
    """What a rule's predictions say. Through a change of rules, they live on while this stays the same."""
    head = rule.head
    what = head.label if isinstance(head, Link) else (head.target.name, head.source)
    return rule.name, what, rule.low_ms, rule.high_ms


def _head(graph: Graph, rule: PredictRule) -> tuple[int, int]:
    head = rule.head
    if isinstance(head, Link):
        return graph.labels.intern(head.label), NONE
    assert isinstance(head.source, Constant)
    return graph.labels.intern(attribute_label(head.target.name)), graph.values.pin(head.source.value)
