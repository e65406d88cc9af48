"""The places at which a change can enter a pattern, and the partial matches that it seeds there.

A change inside a subpattern matters to the matches around it. To find those, the edges that lead from it out to the
enclosing pattern are copied there as *guides*.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from stream_engine.arrays import Ints, concat, distinct, where
from stream_engine.core.matching.atoms import Atom, Source
from stream_engine.core.matching.changes import Delta, Rows
from stream_engine.core.matching.conditions import Junction, Presence, Scored, ValueTest
from stream_engine.core.matching.edges import EdgeAtom, EdgeMove
from stream_engine.core.matching.frames import AT, AT_HIGH, AT_LOW, Frame
from stream_engine.core.matching.nodes import NodeAtom
from stream_engine.core.matching.plans import join
from stream_engine.core.matching.search import Search
from stream_engine.core.matching.subpatterns import Subpattern
from stream_engine.core.store.candidates import Candidates
from stream_engine.core.store.graph import attribute_label
from stream_engine.core.store.index import Key
from stream_engine.core.store.nodes import ABSENT

_LOCAL = "\2"


@dataclass(frozen=True, eq=False)
class Site(ABC):
    polarity: int
    """1 if what is added here can only add matches, -1 if it can only take them away, else 0."""
    guides: tuple[EdgeAtom, ...]

    @abstractmethod
    def seeds(self, search: Search, delta: Delta, effect: int, start: Frame, needed: frozenset[str]) -> Iterator[Frame]:
        """Extend `start`, which has a row for each member, by the changes that can gain or lose it matches here."""


@dataclass(frozen=True, eq=False)
class EdgeSite(Site):
    edge: EdgeAtom
    _moves: dict[frozenset[str], EdgeMove] = field(default_factory=dict)

    def seeds(self, search: Search, delta: Delta, effect: int, start: Frame, needed: frozenset[str]) -> Iterator[Frame]:
        for rows in delta.rows(self.polarity * effect):
            yield from self.enter(search, rows, start, needed)

    def enter(self, search: Search, changed: Rows, start: Frame, needed: frozenset[str]) -> Iterator[Frame]:
        edge, table = self.edge, changed.table
        if table is search.graph.facts and not edge.matches_timeless:
            return
        labels: list[Key | None] = [search.parameters[slot] for slot in edge.labels]
        for codes in labels or [None]:
            if isinstance(codes, int):
                rows = changed.labelled(codes)
            elif codes is not None:
                rows = changed.by_label[1]
            else:
                rows = changed.rows[~search.graph.is_attribute(table["label"].take(changed.rows))]
            if len(rows) and edge.window and table is search.graph.edges:
                (low, high), t = edge.during(start[AT_LOW].item(0), start[AT_HIGH].item(0)), table["t"].take(rows)
                rows = rows[(t >= low) & (t <= high)]
            if not len(rows):
                continue
            move = self._move(needed)
            for flipped in edge.orientations:
                if start.size == 1:
                    yield move.bind(search, start.take(np.zeros(len(rows), np.int64)), table, rows, flipped)
                else:
                    candidates = _of_each_member(start.size, codes, table["label"].take(rows), rows)
                    yield from join(search, move, start, [Source(candidates, table, flipped)])

    def _move(self, needed: frozenset[str]) -> EdgeMove:
        if needed not in self._moves:
            self._moves[needed] = EdgeMove(self.edge, frozenset(), needed)
        return self._moves[needed]


def _of_each_member(members: int, codes: Key | None, labels: Ints, rows: Ints) -> Candidates:
    """For each member, the rows that have its label. Where members differ in it, `labels` are in order."""
    if codes is None or isinstance(codes, int):
        return Candidates.product(members, rows)
    return Candidates.equal(rows, labels, codes)


@dataclass(frozen=True, eq=False)
class NodeSite(Site):
    var: str

    @abstractmethod
    def nodes(self, search: Search, delta: Delta, direction: int) -> Ints: ...

    def seeds(self, search: Search, delta: Delta, effect: int, start: Frame, needed: frozenset[str]) -> Iterator[Frame]:
        nodes = self.nodes(search, delta, self.polarity * effect)
        if len(nodes):
            for piece in Candidates.product(start.size, nodes).pieces(search.row_budget):
                members, codes = piece.expand(search.view)
                yield start.take(members).plus({self.var: codes})


@dataclass(frozen=True, eq=False)
class LabelSite(NodeSite):
    node: NodeAtom

    def nodes(self, search: Search, delta: Delta, direction: int) -> Ints:
        graph, changed = search.graph, search.graph.nodes.changed
        if not delta.whole_step or not len(changed):
            return changed[:0]
        before, now = graph.nodes.label_before.take(changed), graph.nodes.label.take(changed)
        gained = self.node.fits(graph, now).astype(np.int8) - self.node.fits(graph, before)
        matters = gained == direction if direction else gained != 0
        if not self.node.lone:  # A node that comes or goes does so with its edges, which have sites of their own.
            matters &= (before != ABSENT) & (now != ABSENT)
        return changed[where(matters)]


@dataclass(frozen=True, eq=False)
class AttributeSite(NodeSite):
    name: str

    def nodes(self, search: Search, delta: Delta, direction: int) -> Ints:
        facts, label = search.graph.facts, search.graph.labels.code(attribute_label(self.name))
        asserted = [facts["src"].take(rows.labelled(label)) for rows in delta.rows(direction) if rows.table is facts]
        return distinct(concat([delta.revalued(self.name), *asserted]))


@dataclass(frozen=True, eq=False)
class ModelSite(NodeSite):
    model: str

    def nodes(self, search: Search, delta: Delta, direction: int) -> Ints:
        return delta.affected(self.model, search.models)


def sites(
    atoms: tuple[Atom, ...], polarity: int = 1, around: tuple[EdgeAtom, ...] = (), local: Mapping[str, str] = {}
) -> Iterator[Site]:
    """The sites of a pattern. In a subpattern, `around` has the guides and `local` the names that they use."""

    def at_node(var: str) -> tuple[tuple[EdgeAtom, ...], str]:
        return _leading_out(around, {local.get(var, var)}), local.get(var, var)

    for atom in atoms:
        match atom:
            case EdgeAtom() if atom.var in local:
                edge = _as_guide(atom, local)
                yield EdgeSite(polarity, _leading_out(tuple(g for g in around if g != edge), set(edge.reads)), edge)
            case EdgeAtom():
                yield EdgeSite(polarity, (), atom)
            case NodeAtom():
                yield LabelSite(polarity, *at_node(atom.var), atom)
            case ValueTest():
                yield from (AttributeSite(polarity, *at_node(value.var), value.name) for value in atom.node_values)
            case Presence():
                sign = -polarity if atom.negated else polarity
                yield from (AttributeSite(sign, *at_node(v.var), v.name) for v in atom.operand.node_values())
            case Scored():
                yield from (ModelSite(0, *at_node(var), atom.call.model) for var in (atom.call.left, atom.call.right))
            case Junction():
                yield from sites(atom.terms, polarity, around, local)
            case Subpattern():
                edges = [part for part in atom.atoms if isinstance(part, EdgeAtom)]
                own = {edge.var for edge in edges}.union(*(part.reads for part in atom.atoms)) - atom.outer - {AT}
                names = {**local, **{var: f"{_LOCAL}{len(local)}{var}" for var in own}}
                guides = (*around, *(_as_guide(edge, names) for edge in edges))
                yield from sites(atom.atoms, polarity * atom.polarity, guides, names)


def _as_guide(edge: EdgeAtom, names: Mapping[str, str]) -> EdgeAtom:
    src, dst = names.get(edge.src, edge.src), names.get(edge.dst, edge.dst)
    return replace(edge, var=names[edge.var], src=src, dst=dst, guide=True)


def _leading_out(guides: tuple[EdgeAtom, ...], seed: set[str]) -> tuple[EdgeAtom, ...]:
    """The guides that lie between the seed's variables and those of the whole pattern."""
    reached, kept = {var for var in seed if var.startswith(_LOCAL)}, list[EdgeAtom]()
    while found := [guide for guide in guides if guide not in kept and guide.reads & reached]:
        kept += found
        reached |= {var for guide in found for var in guide.reads if var.startswith(_LOCAL)}
    while True:
        ends = [var for guide in kept for var in guide.reads]
        loose = {var for var in reached - seed if ends.count(var) == 1}
        if not loose:
            return tuple(kept)
        kept = [guide for guide in kept if not guide.reads & loose]
