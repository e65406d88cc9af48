"""Why something that held in one state of a graph does not hold in another: the given facts that differ.

Each of its derivations is broken. One is broken by a fact that is gone, which is given or has broken derivations of
its own, or by a check that fails. A check on a subpattern fails through matches that came or went, and a match that
came is one that is broken when the two states change places.
"""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from stream_engine.language.syntax import And, Attribute, Condition, Count, Exists, ModelCall, Or, Pattern, operands
from stream_engine.questions.facts import Fact, Occurrence
from stream_engine.questions.matches import Match, matches, narrowed, satisfies
from stream_engine.questions.proofs.claims import NodeAttribute, Way, ways_to_deduce
from stream_engine.questions.proofs.support import node_attributes, structure
from stream_engine.questions.view import View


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
    _seen: set[tuple[Fact, View]] = field(default_factory=set)
    _deduced: deque[tuple[Fact, Sides]] = field(default_factory=deque)

    def follow(self) -> None:
        """Trace the deduced facts that have been met, and those that this meets in turn."""
        while self._deduced:
            fact, sides = self._deduced.popleft()
            self.of_ways(ways_to_deduce(sides.here, fact), sides)

    def of_fact(self, fact: Fact, sides: Sides) -> None:
        if (fact, sides.here) in self._seen:
            return
        self._seen.add((fact, sides.here))
        if sides.here.holds(fact) and not sides.there.holds(fact):
            if sides.here.is_given(fact):
                self.given[fact] = None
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
        for way in ways:
            self._of_matches(way.pattern, way.start, sides)

    def _of_matches(self, pattern: Pattern, start: Match, sides: Sides) -> None:
        for match in matches(sides.here, pattern, start):
            for fact in structure(pattern, match):
                self.of_fact(fact, sides)
            if pattern.where:
                self._of_condition(pattern.where, match, sides)

    def _of_condition(self, condition: Condition, match: Match, sides: Sides) -> None:
        match = narrowed(match, condition)
        if satisfies(sides.there, condition, match) or not satisfies(sides.here, condition, match):
            return
        match condition:
            case And(terms) | Or(terms):
                for term in terms:
                    self._of_condition(term, match, sides)
            case Exists(pattern, negated):
                self._of_matches(pattern, match, sides.swapped if negated else sides)
            case Count(var, pattern):
                here, there = (sum(1 for _ in matches(view, pattern, match, [var])) for view in sides)
                self._of_matches(pattern, match, sides if here > there else sides.swapped)
            case ModelCall(name):
                self.scored.update(*(model.reads for model in sides.here.engine.rules.models if model.name == name))
            case _:
                for attribute in node_attributes(condition, match):
                    self._of_values(NodeAttribute(match.nodes[attribute.var], attribute.name), sides)
                for part in operands(condition):
                    if isinstance(part, Attribute) and part.var in match.edges:
                        self._of_edge_value(match.edges[part.var], part.name, sides)

    def _of_values(self, slot: NodeAttribute, sides: Sides) -> None:
        if len(self.of_given_value(slot, sides)) < 2:  # A value that is given on both sides hides all others.
            self.of_asserted(slot, sides)
            self.of_asserted(slot, sides.swapped)

    def _of_edge_value(self, edge: Occurrence, name: str, sides: Sides) -> None:
        here, there = (repr(view.edge_attrs(edge).get(name)) for view in sides)
        if here != there:
            self.given[edge] = None
