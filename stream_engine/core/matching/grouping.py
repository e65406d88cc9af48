"""Lowered heads to clauses. Rules that differ only in their constants and targets share one, and so their plans."""

from collections.abc import Container, Iterable, Iterator, Sequence
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

from stream_engine.arrays import TIMELESS
from stream_engine.core.matching.aggregates import Terms
from stream_engine.core.matching.clauses import Clause, Plan, Site
from stream_engine.core.matching.conditions import AnyMatch
from stream_engine.core.matching.frames import MEMBER, TARGET, Frame, Part, as_operand
from stream_engine.core.matching.guides import GUIDE, guide_names, guides
from stream_engine.core.matching.layers import Layer
from stream_engine.core.matching.planner import Stage, plan, plan_any
from stream_engine.core.matching.search import (
    CLAMPS,
    EARLIER,
    HEAD_IS_BOUND,
    SCALES,
    SHIFTS,
    TRIGGER_IS_BOUND,
    USUAL,
    Context,
    Member,
    Search,
    Step,
    Target,
)
from stream_engine.core.matching.sight import Sight
from stream_engine.core.matching.steps import Filter, Once
from stream_engine.language import atoms
from stream_engine.language.atoms import AT, MERGED, Body, Clocked, EdgeAtom, NodeAtom, PathAtom, Read, Scored
from stream_engine.language.bodies import PINNED
from stream_engine.language.coverage import Hold
from stream_engine.language.flow import Maker, makers, steps
from stream_engine.language.lowering import MEMBERSHIP, Combining, LoweredHead
from stream_engine.language.syntax import AlertRule, DeduceRule, PredictRule, Rule
from stream_engine.language.timing import seal_ms, wait_ms
from stream_engine.language.traversal import named_nodes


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
    names: tuple[str, ...]
    combined: tuple[Combining, ...]
    pinned: tuple[object, ...]
    is_merge: bool


def clauses_of(context: Context, layer: int, aims: Iterable[Aim], *, is_shared: bool = False) -> list[Clause]:
    """The clauses, in the order of their first rules. If triggers are shared out, plans ask early whose each is."""
    groups: dict[_Shape, list[Aim]] = {}
    for aim in sorted(aims, key=attrgetter("order")):
        rule, head = aim.rule, aim.head
        ends = (*head.conclusion.nodes, *(() if isinstance(rule, PredictRule) else head.values))
        seals_ms, waits_ms = (None, None) if isinstance(rule, DeduceRule) else (seal_ms(rule), wait_ms(rule))
        shown = () if head is MEMBERSHIP or isinstance(rule, AlertRule) else named_nodes(rule.pattern)
        if head.combined and not head.improves:  # No one match stands for a total.
            shown = tuple(var for var in shown if var in head.conclusion.nodes)
        pinned = tuple(repr(constant) if var.startswith(PINNED) else var for var, constant in head.constants.items())
        is_merge = head.conclusion.relation == MERGED
        shape = _Shape(
            head.body, ends, shown, seals_ms, waits_ms, aim.hold, head.names, head.combined, pinned, is_merge
        )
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
        search.names = list(shape.names)
        search.value_is_fixed = not fixed.keys().isdisjoint(shape.head)
        for var in shape.head:
            search.head.push(frame.slot(var))
        for var in shape.witness:
            search.witness.push(frame.slot(var))

        self._members = [Part(None, USUAL, frozenset((MEMBER, *varying)))] if len(members) > 1 else []
        self._start = [] if self._members else [MEMBER]
        head, timed = aims[0].head, [AT] * (shape.horizon_ms is not None)
        self._group = shape.head[: len(shape.head) - len(shape.combined)]
        self._is_total = bool(shape.combined) and not head.improves
        self._result = frozenset((*(self._group if self._is_total else shape.head), *timed))
        self._known = (
            frozenset((shape.head[0], *head.values, AT)) if isinstance(aims[0].rule, AlertRule) else self._result
        )
        """What a result binds. An alert's trigger may match in both directions."""
        self._carriers = self._carriers_of(head)
        clause = self.clause = Clause(
            search, members, Plan(self._whole), Plan(self._check), Plan(partial(self._witness, self._known))
        )
        clause.constants = {var: fixed.get(var) for var in aims[0].head.constants}
        clause.constant_slots = [*map(frame.slot, varying)]
        clause.horizon_ms, clause.wait_ms = shape.horizon_ms or 0, shape.wait_ms or 0
        clause.from_ms, clause.wake_ms = shape.hold
        clause.form = head, frame
        if shape.combined:
            clause.terms.extend(map(self._terms, shape.combined, shape.head[len(self._group) :]))
            clause.partial.append(Plan(partial(self._partial, self._group)))
        elif shape.is_merge:
            makers_of_plans = self._partial, self._witness
            clause.partial.extend(Plan(partial(make, [end])) for make in makers_of_plans for end in shape.head)
        for read, sign in _entrances(shape.body):
            clause.sites.extend(self._sites(read, sign))
            clause.has_models |= isinstance(read.atom, Scored)

    def _whole(self) -> Step:
        return self._following([*map(Part.of, self._shape.body)], {MEMBER, *self._frame.varying})

    def _check(self) -> Step:
        parts = [*map(Part.of, self._shape.body), *self._members]
        return plan_any(self._frame, parts, (*self._start, *self._known, TARGET), is_check=True)

    def _witness(self, known: Iterable[str]) -> Step:
        shown, parts = self._shape.witness, [*map(Part.of, self._shape.body), *self._members]
        bound = {*self._start, *known, TARGET}
        prefixes = (frozenset((MEMBER, *shown[:count])) for count in range(len(shown) + 1))
        stages = [Stage(prefix, len(prefix) - 1) for prefix in prefixes if not prefix <= bound]
        return plan(self._frame, parts, bound, (MEMBER, *shown), stages)

    def _terms(self, combining: Combining, item: str) -> Terms:
        slot, (function, match, per, is_distinct) = self._frame.slot, combining
        terms, *shared = (
            Terms(function, [*map(slot, keys)], [*map(slot, paths)], slot(item)) for keys, paths in (match, *per)
        )
        if shared:
            edges = {atom.var for atom in self._shape.body if isinstance(atom, EdgeAtom | PathAtom)}
            terms.shared, terms.is_distinct = shared[0], is_distinct
            terms.can_be_kept = edges.isdisjoint((*per[0][0], *per[0][1]))
        return terms

    def _partial(self, start: Iterable[str]) -> Step:
        return self._following([*map(Part.of, self._shape.body), *self._members], {*self._start, *start, TARGET})

    def _carriers_of(self, head: LoweredHead) -> set[str]:
        """The nodes and edges whose values go into one that improves. On the way, note what is done to it."""
        last = next((one for one in head.body if head.improves and getattr(one, "value", "") == head.values[-1]), None)
        if not isinstance(last, Maker):
            return set()
        chain, clamp = makers(head.body, last), "greatest" if head.combined[0].function == "MIN" else "least"
        taken = {step for one in chain if isinstance(one, atoms.Equation) for step in steps(one.operand)}
        effects = {clamp: CLAMPS, "*": SCALES, "+": SHIFTS, "-": SHIFTS}
        self._frame.search.effects = sum({effects.get(step, 0) for step in taken})
        edges = {one.edge for one in chain if isinstance(one, atoms.FieldAtom)}
        return edges.union(one.node for one in chain if isinstance(one, atoms.ValueAtom))

    def _following(self, parts: list[Part], bound: set[str]) -> Step:
        """A plan for all results that extend what is bound. A prediction needs its matches too, as it shows one."""
        shape, result = self._shape, self._result | {MEMBER}
        outputs = {*result, *shape.head, *(shape.witness if shape.horizon_ms is not None else ())}
        outputs.update(var for one in shape.combined if self._is_total for keys in one.match for var in keys)
        stages = [Stage(frozenset((MEMBER, AT)), TRIGGER_IS_BOUND)] * self._is_shared + [Stage(result, HEAD_IS_BOUND)]
        return plan(self._frame, parts, bound, outputs, stages)

    def _sites(self, read: Read, sign: int) -> Iterator[Site]:
        """A total takes the difference of the matches before and after, so both must be sought from the same nodes."""
        atom, frame, body = read.atom, self._frame, self._shape.body
        if isinstance(atom, Scored) and not frame.search.context.oracles[atom.model].reads:
            return
        is_own_edge = len(read.bodies) == 1 and isinstance(atom, EdgeAtom)
        rename = guide_names(read, frame.constants)
        edges = [one for one in body if isinstance(one, EdgeAtom)]
        earlier = edges[: edges.index(atom)] if is_own_edge and isinstance(atom, EdgeAtom) else edges
        for entry in _entries(atom):
            bound = [rename.get(var, var) for var in entry]
            slots, make = (
                [*map(frame.slot, bound)],
                partial(self._from_site, read, bound, earlier, seen := set[object]()),
            )
            site_sign = sign if is_own_edge or not self._is_total else 0
            site = Site(self.clause, atom, site_sign, slots[0] if slots else 0, Plan(make))
            site.seen = seen
            site.earlier = [frame.tables(edge) for edge in earlier]
            site.sight = Sight(USUAL, read.window) if read.window else None
            site.carries = not read.counts and not self._carriers.isdisjoint(entry[-1:])
            if isinstance(atom, Scored):
                site.oracle = frame.search.context.oracles[atom.model]
            elif isinstance(atom, Clocked):
                site.alarms, site.alarmed = frame.alarms(atom), slots
            elif isinstance(atom, PathAtom):
                site.tables, site.span = frame.tables(atom), frame.span(atom)
            elif isinstance(atom, EdgeAtom):
                site.tables, site.directed, site.is_trigger = frame.tables(atom), atom.directed, atom.is_trigger
                _, site.dst, site.edge = slots
                is_used = any(atom.var in atoms.variables(other) for other in body if other is not atom)
                site.is_linkwise = is_own_edge and not (atom.window or is_used or self._is_total)
            else:
                site.tables = [frame.table_of(atom)]
                label = frame.label_code(atom) if isinstance(atom, NodeAtom) else None
                site.label = -1 if label is None else label
            yield site

    def _from_site(self, read: Read, bound: list[str], earlier: list[EdgeAtom], seen: set[object]) -> Step:
        """Many changes inside a subpattern may lead to the same nodes outside. The rest is done once for those."""
        seed, frame = read.atom if isinstance(read.atom, EdgeAtom) else None, self._frame
        inner, is_trigger = guides(read, frame.constants), seed is not None and seed.is_trigger
        parts = [Part.of(atom, EARLIER if atom in earlier else USUAL) for atom in self._shape.body if atom is not seed]
        used = {var for part in inner for var in part.variables if not var.startswith(GUIDE)}
        is_local = used.issubset([*bound, *frame.fixed]) and not any(isinstance(one.atom, PathAtom) for one in inner)
        if not (seed and read.sign < 1 and is_local) or self.clause.has_models:
            return self._following([*inner, *parts, *self._members], {*bound, *self._start, *[AT] * is_trigger})
        outer = [var for var in bound if not var.startswith(GUIDE)]
        fits, is_new = AnyMatch([plan_any(frame, inner, bound)], True), Once(seen, [*map(frame.slot, outer)])
        return Filter(
            [*[fits] * bool(inner), is_new], self._following([*parts, *self._members], {*outer, *self._start})
        )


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


def _entries(atom: atoms.StoredAtom | Scored | Clocked) -> list[tuple[str, ...]]:
    """For each site of an atom, the variables that a change binds."""
    match atom:
        case EdgeAtom(var, src, dst):
            return [(src, dst, var)]
        case Scored(_, left, right):
            return [(left,), (right,)]
        case Clocked(nodes=nodes):
            return [nodes]
        case PathAtom():
            return [()]
    return [(atom.node,)]
