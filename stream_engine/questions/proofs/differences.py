"""Why something that held in one state of a graph does not hold in another: the given facts that differ.

Each of its derivations is broken. One is broken by a fact that is gone, which is given or has broken derivations of
its own, or by a check that fails. A check on a subpattern fails through matches that came or went, and a match that
came is one that is broken when the two states change places.
"""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from math import ceil, floor
from typing import NamedTuple

from stream_engine.arrays import FOREVER, TIMELESS
from stream_engine.core.matching.operands import is_number
from stream_engine.language import atoms, syntax, traversal
from stream_engine.language.atoms import MERGED, SAME_AS, Relation
from stream_engine.language.lowering import lowered, relations
from stream_engine.language.printer import format_condition
from stream_engine.language.syntax import (
    ANONYMOUS,
    Aggregate,
    And,
    Attribute,
    Call,
    Compare,
    Condition,
    Count,
    Edge,
    Exists,
    Expression,
    Or,
    Pattern,
    Repeat,
    Syntax,
    Variable,
)
from stream_engine.questions.facts import Fact, Membership, Occurrence, Setting
from stream_engine.questions.matches import Match, choices, matches, satisfies
from stream_engine.questions.proofs.claims import NodeAttribute
from stream_engine.questions.proofs.support import NOW, structure
from stream_engine.questions.terms import term_of
from stream_engine.questions.view import View
from stream_engine.questions.ways import Way, ways_in_force, ways_to_deduce

NODES = Relation("attribute", "")
"""Stands for which nodes there are, and their labels."""


class Sides(NamedTuple):
    """A state in which something holds, and one in which it may not."""

    here: View
    there: View

    @property
    def swapped(self) -> "Sides":
        return Sides(self.there, self.here)


@dataclass
class Differences:
    given: dict[Fact, None] = field(default_factory=dict)
    """The given facts that are in one state only, and the edges whose attributes differ."""
    scored: set[str] = field(default_factory=set)
    """The labels that are read by a model whose verdict differs."""
    clocked: dict[int, str] = field(default_factory=dict)
    """The comparisons with `now()` that differ, by the watermark at which each turns."""
    read: set[Relation] = field(default_factory=set)
    """All that a cycle reads, if it has values that improve for ever. Those are no facts, and cannot be traced."""
    _seen: set[tuple[object, View]] = field(default_factory=set)
    _deduced: deque[tuple[Occurrence | Setting, Sides]] = field(default_factory=deque)

    def follow(self) -> None:
        """Trace the deduced facts that have been met, and those that this meets in turn."""
        while self._deduced:
            fact, sides = self._deduced.popleft()
            ways = ways_to_deduce(sides.here, fact)
            self.of_ways([way.whole_group() for way in ways], sides)
            self.of_ways([way.whole_group() for way in ways if way.combined], sides.swapped)
            if isinstance(fact, Occurrence) and fact.label == SAME_AS.name:
                self._of_entity(fact.src, sides)
            if any(_is_unsettled(fact, view) for view in sides):
                self.of_all_reads(ways, sides.here)

    def of_fact(self, fact: Fact, sides: Sides) -> None:
        if (fact, sides.here) in self._seen:
            return
        self._seen.add((fact, sides.here))
        if sides.here.holds(fact) and not sides.there.holds(fact):
            if sides.here.is_given(fact):
                self.given[fact] = None
            if not isinstance(fact, Membership):
                self._deduced.append((fact, sides))

    def of_given_value(self, slot: NodeAttribute, sides: Sides) -> list[Fact]:
        """Add the given values of an attribute if they differ, and return those that there are."""
        here, there = (view.given_setting(slot.node, slot.attr) for view in sides)
        values: list[Fact] = [value for value in (here, there) if value]
        if here != there:
            self.given |= dict.fromkeys(values)
        return values

    def of_asserted(self, slot: NodeAttribute, sides: Sides) -> None:
        for fact in sides.here.asserted(slot.node, slot.attr):
            if sides.there.rank(fact) is None and (fact, sides.here) not in self._seen:
                self._seen.add((fact, sides.here))
                self._deduced.append((fact, sides))

    def of_ways(self, ways: Iterable[Way], sides: Sides) -> None:
        """A value that is read in its own cycle is needed, even where a missing one would be skipped elsewhere."""
        for way in ways:
            attributes = traversal.find((way.rule.pattern, *way.terms), Attribute)
            needed = [one for one in attributes if (None, one.name) in way.cyclic]
            for match in way.matches(sides.here):
                self._of_match(way.rule.pattern, match, sides, way.terms)
                for one in needed:
                    if one.var in match.nodes and not sides.there.values(match.nodes[one.var], one.name):
                        self._of_reads(one, match, match, sides)

    def of_all_reads(self, ways: Sequence[Way], view: View) -> None:
        """Add whatever their rules read, however indirectly."""
        rules = [way.rule for way in ways]
        for rule in rules:
            for read in lowered(rule).reads:
                found = (
                    [NODES] if isinstance(read.atom, atoms.NodeAtom) else relations(read, view.engine.rules.model_reads)
                )
                if isinstance(read.atom, atoms.Clocked):
                    self.clocked[FOREVER] = "now()"
                new = set(found) - self.read
                self.read |= new
                new |= {MERGED} if SAME_AS in new else set()
                rules += (way.rule for relation in new for way in ways_in_force(view, relation))

    def _of_matches(self, pattern: Pattern, start: Match, sides: Sides, values: Sequence[Expression] = ()) -> None:
        for match in matches(sides.here, pattern, start.narrowed(pattern, *values), values=values):
            self._of_match(pattern, match, sides, values)

    def _of_match(self, pattern: Pattern, match: Match, sides: Sides, values: Sequence[Expression]) -> None:
        for fact in structure(pattern, match):
            self.of_fact(fact, sides)
        other = match
        for let in pattern.lets:
            theirs = choices(sides.there, let.value, other)
            if match.lets[let.name] not in theirs:
                self._of_reads(let.value, match, other, sides)
                other = replace(other, lets={**other.lets, let.name: theirs[0] if theirs else None})
        for path in pattern.edges:
            if path.is_pairwise:
                self._of_walks(path, match, sides)
            elif path.repeat and path.repeat.where:
                for each in match.along(path.var):
                    self._of_condition(path.repeat.where, each, each, sides)
        if pattern.where:
            self._of_condition(pattern.where, match, other, sides)
        for value, key in zip(values, match.values, strict=True):
            if key not in choices(sides.there, value, other):
                self._of_reads(value, match, other, sides)

    def _of_walks(self, path: Edge, match: Match, sides: Sides) -> None:
        """If a path no longer joins its ends, add each edge that lies on a walk between them."""
        start = match.narrowed(path)
        assert path.repeat is not None
        if not any(matches(sides.there, Pattern((), (path,)), start)):
            edge, near, far = (f"{ANONYMOUS}{name}" for name in ("step", "near", "far"))
            rest = replace(path, repeat=Repeat(0, path.repeat.most and path.repeat.most - 1))
            parts = (
                replace(rest, dst=near),
                replace(path, var=edge, src=near, dst=far, repeat=None),
                replace(rest, src=far),
            )
            for found in matches(sides.here, Pattern((syntax.Node(near), syntax.Node(far)), parts), start, [edge]):
                self.of_fact(found.edges[edge], sides)

    def _of_condition(self, condition: Condition, match: Match, other: Match, sides: Sides) -> None:
        """`other` is the match with the values that its LETs have there."""
        match, other = match.narrowed(condition), other.narrowed(condition)
        if satisfies(sides.there, condition, other) or not satisfies(sides.here, condition, match):
            return
        match condition:
            case And(terms) | Or(terms):
                for term in terms:
                    self._of_condition(term, match, other, sides)
                    if isinstance(term, Exists) and term.negated and not satisfies(sides.here, term, match):
                        self._of_matches(term.pattern, other, sides.swapped)  # It would have taken over, but for those.
            case Exists(pattern, negated) if match.lets == other.lets:
                self._of_matches(pattern, match, sides.swapped if negated else sides)
            case Count(var, pattern) if match.lets == other.lets:
                here, there = (sum(1 for _ in matches(view, pattern, match, [var])) for view in sides)
                self._of_matches(pattern, match, sides if here > there else sides.swapped)
            case _:
                self._of_reads(condition, match, other, sides)

    def _of_reads(self, part: Syntax, match: Match, other: Match, sides: Sides) -> None:
        """Add whatever differs of all that a condition or an expression reads."""
        match part:
            case Attribute(var, name) if var in match.edges:
                self._of_edge_value(match.edges[var], name, sides)
            case Attribute(var, name):
                self._of_values(NodeAttribute(match.nodes[var], name), sides)
            case syntax.Folded(_, path, term):
                for each in match.along(path) if term else ():
                    self._of_reads(term or part, each, each, sides)
            case syntax.HasLabel(var, labels):
                for label in labels:
                    self.of_fact(Membership(match.nodes[var], label), sides)
                    self.of_fact(Membership(match.nodes[var], label), sides.swapped)
            case syntax.SameEntity(var) | Call("entity", (Variable(var),)):
                self._of_entity(match.nodes[var], sides)
            case syntax.ModelCall(name):
                self.scored.update(*(model.reads for model in sides.here.engine.rules.models if model.name == name))
            case Exists(pattern) | Count(pattern=pattern) | Aggregate(pattern=pattern):
                values = [term_of(part)] if isinstance(part, Aggregate) else []
                self._of_matches(pattern, match, sides, values)
                self._of_matches(pattern, other, sides.swapped, values)
            case _:
                if isinstance(part, Compare) and NOW in (part.left, part.right):
                    self._of_clock(part, (match, other), sides)
                for child in traversal.children(part):
                    self._of_reads(child, match, other, sides)

    def _of_clock(self, compare: Compare, both: tuple[Match, Match], sides: Sides) -> None:
        side = compare.right if compare.left == NOW else compare.left
        must_pass = compare.op in ((">", "<=") if compare.left == NOW else ("<", ">="))
        first_ms, last_ms = sorted(view.engine.watermark_ms for view in sides)
        times = [key for view, match in zip(sides, both, strict=True) for key in choices(view, side, match)]
        for t_ms in (round(seconds * 1000, 3) for seconds in times if is_number(seconds) and abs(seconds) < 2**53):
            if first_ms < (turn_ms := floor(t_ms) + 1 if must_pass else ceil(t_ms)) <= last_ms:
                self.clocked[turn_ms] = format_condition(compare)
        if first_ms == TIMELESS:
            self.clocked[TIMELESS] = format_condition(compare)

    def _of_entity(self, node: str, sides: Sides) -> None:
        """Add the merges within a node's entity, in either state, whose nodes are apart in the other."""
        for here, there in (sides, sides.swapped):
            if ((name := here.entity(node)), here) not in self._seen:
                self._seen.add((name, here))
                for way in ways_in_force(here, MERGED):
                    self._of_merges(way, name, Sides(here, there))

    def _of_merges(self, way: Way, name: str, sides: Sides) -> None:
        left, right = way.conclusion.nodes
        for member in sides.here.members(name):
            for match in replace(way, start=Match({left: member})).matches(sides.here):
                if sides.there.entity(member) != sides.there.entity(match.nodes[right]):
                    self._of_match(way.rule.pattern, match, sides, ())

    def _of_values(self, slot: NodeAttribute, sides: Sides) -> None:
        if len(self.of_given_value(slot, sides)) < 2:  # A value that is given on both sides hides all others.
            self.of_asserted(slot, sides)
            self.of_asserted(slot, sides.swapped)

    def _of_edge_value(self, edge: Occurrence, name: str, sides: Sides) -> None:
        here, there = (repr(view.edge_attrs(edge).get(name)) for view in sides)
        if here != there and edge.attrs:
            self.of_fact(edge, sides)
        elif here != there:
            self.given[edge] = None


def _is_unsettled(fact: Occurrence | Setting, view: View) -> bool:
    """Whether some value of its stratum improves for ever, or has improved through itself."""
    return any(view.layer_of(relation) == view.layer_of(fact) for _, relation, _ in view.unsettled)
