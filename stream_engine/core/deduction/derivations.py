"""The heads of DEDUCE rules as clauses that derive facts."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stream_engine.arrays import Ints, where
from stream_engine.core.matching.atoms import Atom
from stream_engine.core.matching.clauses import Clause, Context, Shape
from stream_engine.core.matching.compiling import Compiler, Slot
from stream_engine.core.matching.conditions import Comparison
from stream_engine.core.matching.expressions import Column, NodeValue
from stream_engine.core.matching.frames import MEMBER, RANK, ROW, Frame
from stream_engine.core.store.candidates import Candidates
from stream_engine.core.store.graph import attribute_label
from stream_engine.core.store.index import Key
from stream_engine.language.syntax import Assign, Attribute, Constant, DeduceRule, Link, Require, named_nodes

_VALUE = "\2value"
_LABEL_SLOT, _VALUE_SLOT = -1, -2


class Facts(NamedTuple):
    """Links, or assertions with the value in `dst`."""

    label: Key
    src: Ints
    dst: Ints

    def at(self, positions: Ints) -> "Facts":
        label = self.label if isinstance(self.label, int) else self.label.take(positions)
        return Facts(label, self.src.take(positions), self.dst.take(positions))


class Derivation(Clause):
    """Its head has the variables of `src` and `dst`. Its last slot is the label, after a constant value if any."""

    def facts(self, frame: Frame) -> Facts:
        head, label = self.shape.head, self.parameter(_LABEL_SLOT, frame)
        dst = frame[head[1]] if len(head) == 2 else np.broadcast_to(self.parameter(_VALUE_SLOT, frame), frame.size)
        return Facts(label, frame[head[0]], dst)

    def identity(self, frame: Frame) -> list[Ints]:
        return [column for column in self.facts(frame) if not isinstance(column, int)]

    def asking(self, label: Ints, src: Ints, dst: Ints, rank: Ints | None) -> Iterator[Frame]:
        """Frames that bind the head to each of these facts that it can be, with the fact's position in `ROW`."""
        head = self.shape.head
        for members, rows in self._of_label(label):
            frame = Frame({**members, ROW: rows, head[0]: src.take(rows)}, len(rows))
            if rank is not None:
                frame.columns[RANK] = rank.take(rows)
            if len(head) == 1:
                yield frame.where(dst.take(rows) == self.parameter(_VALUE_SLOT, frame))
            elif head[0] == head[1]:
                yield frame.where(dst.take(rows) == frame[head[0]])
            else:
                yield frame.plus({head[1]: dst.take(rows)})

    def _of_label(self, label: Ints) -> Iterator[tuple[dict[str, Ints], Ints]]:
        codes, count = self.parameters[_LABEL_SLOT], len(self.names)
        if count == 1:
            yield {}, where(label == codes)
            return
        order = label.argsort()
        pairs = Candidates.equal(order, label[order], np.broadcast_to(codes, count))
        for piece in pairs.pieces(self.context.limits.row_budget):
            members, rows = piece.expand()
            yield {MEMBER: members}, rows


def derivations(context: Context, rules: list[DeduceRule], stratum_of: dict[str, int]) -> dict[int, list[Derivation]]:
    """The clauses of each stratum, in the order of their first rules."""
    groups: dict[tuple[int, Shape], list[tuple[str, list[Slot]]]] = defaultdict(list)
    for rule in rules:
        compiler, witness = Compiler(rule.pattern), named_nodes(rule.pattern)
        for label, head, extra, constants in _heads(rule, compiler):
            shape = Shape((*compiler.atoms, *extra), head, witness)
            groups[stratum_of[label], shape].append((rule.name, [*compiler.slots, *constants, Slot("label", label)]))
    clauses: dict[int, list[Derivation]] = defaultdict(list)
    for (stratum, shape), members in groups.items():
        clauses[stratum].append(Derivation(context, shape, members))
    return clauses


def _heads(rule: DeduceRule, compiler: Compiler) -> Iterator[tuple[str, tuple[str, ...], list[Atom], list[Slot]]]:
    """For each fact that a match yields: its label, its variables, the atoms that bind them, and its constant."""

    def constant(target: Attribute, slot: Slot) -> tuple[str, tuple[str, ...], list[Atom], list[Slot]]:
        return attribute_label(target.name), (target.var,), [], [slot]

    def copy(target: Attribute, source: Attribute) -> tuple[str, tuple[str, ...], list[Atom], list[Slot]]:
        equal = Comparison("=", Column(_VALUE), compiler.operand(source, compiler.scope))
        return attribute_label(target.name), (target.var, _VALUE), [equal], []

    for head in rule.heads:
        match head:
            case Link(src, label, dst):
                yield label, (src, dst), [], []
            case Require(target):
                yield constant(target, Slot("value", None))
            case Assign(target, Constant(value)):
                yield constant(target, Slot("value", value))
            case Assign(target, Attribute() as source):
                yield copy(target, source)
                if isinstance(compiler.operand(source, compiler.scope), NodeValue):
                    yield copy(source, target)
                    yield from (constant(side, Slot("value", None)) for side in (target, source))
