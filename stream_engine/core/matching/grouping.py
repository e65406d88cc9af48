"""Lowered heads to clauses. Rules that differ only in their constants and targets share one, and so their plans."""

from collections.abc import Container, Iterable, Iterator, Sequence
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from stream_engine.arrays import TIMELESS
from stream_engine.core.matching.clauses import Clause, Plan, Site
from stream_engine.core.matching.frames import MEMBER, TARGET, Frame, Part, as_operand
from stream_engine.core.matching.layers import Layer
from stream_engine.core.matching.planner import Stage, plan, plan_any
from stream_engine.core.matching.search import (
    EARLIER,
    HEAD_IS_BOUND,
    LOOSE,
    TRIGGER_IS_BOUND,
    USUAL,
    Context,
    Member,
    Search,
    Step,
    Target,
)
from stream_engine.core.matching.sight import Sight
from stream_engine.language import atoms
from stream_engine.language.atoms import AT, Atom, Body, EdgeAtom, NodeAtom, Read, Scored
from stream_engine.language.coverage import Hold
from stream_engine.language.lowering import LoweredHead, lowered
from stream_engine.language.syntax import PredictRule, Rule, named_nodes
from stream_engine.language.timing import wait_ms

_GUIDE = "\2"


class Aim(NamedTuple):
    """A head of the rule with the number `order`, and where its results go."""

    rule: Rule
    order: int
    head: LoweredHead
    target: Target
    hold: Hold


class _Shape(NamedTuple):
    body: Body
    head: tuple[str, ...]
    witness: tuple[str, ...]
    horizon_ms: int | None
    wait_ms: int | None
    hold: Hold


def clauses_of(context: Context, layer: int, aims: Iterable[Aim], *, is_shared: bool = False) -> list[Clause]:
    """The clauses, in the order of their first rules. If triggers are shared out, plans ask early whose each is."""
    groups: dict[_Shape, list[Aim]] = {}
    for aim in sorted(aims, key=attrgetter("order")):
        rule, head = aim.rule, aim.head
        is_timed = isinstance(rule, PredictRule)
        ends = (*head.conclusion.nodes, *(() if is_timed else head.values))
        waits_ms = wait_ms(rule) if isinstance(rule, PredictRule) else None
        shape = _Shape(head.body, ends, named_nodes(rule.pattern), lowered(rule).horizon_ms, waits_ms, aim.hold)
        groups.setdefault(shape, []).append(aim)
    return [_Builder(context, layer, shape, group, is_shared).clause for shape, group in groups.items()]


def enlist(layer: Layer, kept: Container[str]) -> None:
    """Have a layer match all its rules in full at its next step, but for those that are `kept`."""
    awake = (clause for clause in layer.clauses if clause.wake_ms == TIMELESS)
    layer.newcomers.extend((one, member) for one in awake for member in one.members if member.rule not in kept)


class _Builder:
    def __init__(self, context: Context, layer: int, shape: _Shape, aims: Sequence[Aim], is_shared: bool) -> None:
        self._shape, self._is_shared = shape, is_shared
        rows: list[dict[str, Any]] = [{**aim.head.constants, TARGET: aim.target} for aim in aims]
        varying = [var for var, first in rows[0].items() if any(_differ(row[var], first) for row in rows)]
        members = [
            Member(aim.rule.name, aim.order, aim.target, [as_operand(row[var]) for var in varying])
            for aim, row in zip(aims, rows, strict=True)
        ]
        search = Search(context, members[0])
        fixed = {var: constant for var, constant in rows[0].items() if var not in varying}
        frame = self._frame = Frame(search, fixed, varying, members, is_lasting=True)
        search.layer, search.variables, search.target_slot = layer, shape.witness, frame.slot(TARGET)
        search.value_is_fixed = not fixed.keys().isdisjoint(shape.head)
        for var in shape.head:
            search.head.push(frame.slot(var))
        for var in shape.witness:
            search.witness.push(frame.slot(var))

        self._members = [Part(None, USUAL, frozenset((MEMBER, *varying)))] if len(members) > 1 else []
        self._start = [] if self._members else [MEMBER]
        self._result = frozenset((*shape.head, *[AT] * (shape.horizon_ms is not None)))
        clause = self.clause = Clause(search, members, Plan(self._whole), Plan(self._check), Plan(self._witness))
        clause.constants = {var: fixed.get(var) for var in aims[0].head.constants}
        clause.constant_slots = [*map(frame.slot, varying)]
        clause.horizon_ms, clause.wait_ms = shape.horizon_ms or 0, shape.wait_ms or 0
        clause.from_ms, clause.wake_ms = shape.hold
        for read, sign in _entrances(shape.body):
            clause.sites.extend(self._sites(read, sign))
            clause.has_models |= isinstance(read.atom, Scored)

    def _whole(self) -> Step:
        return self._following([*map(Part.of, self._shape.body)], {MEMBER, *self._frame.varying})

    def _check(self) -> Step:
        parts = [*map(Part.of, self._shape.body), *self._members]
        return plan_any(self._frame, parts, (*self._start, *self._result, TARGET), is_check=True)

    def _witness(self) -> Step:
        shown, parts = self._shape.witness, [*map(Part.of, self._shape.body), *self._members]
        bound = {*self._start, *self._result, TARGET}
        prefixes = (frozenset((MEMBER, *shown[:count])) for count in range(len(shown) + 1))
        stages = [Stage(prefix, len(prefix) - 1) for prefix in prefixes if not prefix <= bound]
        return plan(self._frame, parts, bound, (MEMBER, *shown), stages)

    def _following(self, parts: list[Part], bound: set[str]) -> Step:
        """A plan for all results that extend what is bound. A prediction needs its matches too, as it shows one."""
        result, is_timed = self._result | {MEMBER}, self._shape.horizon_ms is not None
        stages = [Stage(frozenset((MEMBER, AT)), TRIGGER_IS_BOUND)] * self._is_shared + [Stage(result, HEAD_IS_BOUND)]
        return plan(self._frame, parts, bound, result.union(self._shape.witness if is_timed else ()), stages)

    def _sites(self, read: Read, sign: int) -> Iterator[Site]:
        atom, frame, body = read.atom, self._frame, self._shape.body
        if isinstance(atom, Scored) and not frame.search.context.oracles[atom.model].reads:
            return
        is_outermost = len(read.bodies) == 1
        rename = self._guide_names(read)
        edges = [one for one in body if isinstance(one, EdgeAtom)]
        earlier = edges[: edges.index(atom)] if is_outermost and isinstance(atom, EdgeAtom) else edges
        for node in (atom.left, atom.right) if isinstance(atom, Scored) else (_first_node(atom),):
            bound = {atom.var, atom.src, atom.dst} if isinstance(atom, EdgeAtom) else {node}
            make = partial(self._from_site, read, {rename.get(var, var) for var in bound}, earlier)
            site = Site(self.clause, atom, sign, frame.slot(rename.get(node, node)), Plan(make))
            site.earlier = [frame.tables(edge) for edge in earlier]
            if isinstance(atom, Scored):
                site.oracle = frame.search.context.oracles[atom.model]
            elif isinstance(atom, EdgeAtom):
                site.tables, site.directed, site.is_trigger = frame.tables(atom), atom.directed, atom.is_trigger
                site.edge, site.dst = (frame.slot(rename.get(var, var)) for var in (atom.var, atom.dst))
                site.sight = Sight(USUAL, atom.window) if atom.window else None
                is_used = any(atom.var in atoms.variables(other) for other in body if other is not atom)
                site.is_linkwise = is_outermost and not atom.window and not is_used
            else:
                site.tables = [frame.table_of(atom)]
                label = frame.label_code(atom) if isinstance(atom, NodeAtom) else None
                site.label = -1 if label is None else label
            yield site

    def _from_site(self, read: Read, bound: set[str], earlier: list[EdgeAtom]) -> Step:
        """From a change inside a subpattern, that subpattern's own atoms *guide* the search out to the rule's."""
        seed, rename = read.atom if isinstance(read.atom, EdgeAtom) else None, self._guide_names(read)
        guides = (atom for body in read.bodies[1:] for atom in body if _is_simple(atom) and atom is not seed)
        parts = [Part.of(_renamed(atom, rename), LOOSE) for atom in guides]
        parts += [Part.of(atom, EARLIER if atom in earlier else USUAL) for atom in self._shape.body if atom is not seed]
        is_trigger = seed is not None and seed.is_trigger
        return self._following([*parts, *self._members], {*bound, *self._start, *[AT] * is_trigger})

    def _guide_names(self, read: Read) -> dict[str, str]:
        """New names for a subpattern's own variables, since it is matched again while its guides are bound."""
        if len(read.bodies) == 1:
            return {}
        outer = self._frame.constants.union(*map(atoms.variables, self._shape.body))
        inner = (var for body in read.bodies[1:] for atom in body for var in atoms.variables(atom))
        return {var: _GUIDE + var for var in inner if var not in outer}


def _entrances(body: Body) -> list[tuple[Read, int]]:
    """The reads that need a site, each with its sign. One serves all mentions of one node's attribute."""
    own, found = frozenset[str]().union(*map(atoms.variables, body)), dict[object, tuple[Read, int]]()
    for number, read in enumerate(atoms.reads(body)):
        atom = read.atom
        key = (atom.node, atom.name) if isinstance(atom, atoms.ValueAtom) and atom.node in own else number
        if key in found:
            found[key] = Read(atom, (body,), ()), read.sign if read.sign == found[key][1] else 0
        else:
            found[key] = read, read.sign
    return list(found.values())


def _differ(one: object, other: object) -> bool:
    return one != other or type(one) is not type(other)


def _first_node(atom: EdgeAtom | NodeAtom | atoms.ValueAtom) -> str:
    return atom.src if isinstance(atom, EdgeAtom) else atom.node


def _is_simple(atom: Atom) -> bool:
    return not isinstance(atom, atoms.Counted | atoms.Either | Scored)


def _renamed(part: Any, names: dict[str, str]) -> Any:
    """A simple atom or an operand, with other names for its variables."""
    if isinstance(part, atoms.TimeSum):
        return replace(part, edges=tuple((sign, names.get(edge, edge)) for sign, edge in part.edges))
    if not isinstance(part, Struct):
        return names.get(part, part)
    fields = {"var", "src", "dst", "node", "edge", "label", "value", "operand", "left", "right"}
    return replace(part, **{f: _renamed(getattr(part, f), names) for f in fields.intersection(part.__struct_fields__)})
