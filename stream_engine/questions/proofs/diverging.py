"""Why a value improves for ever. Such values are no facts, so they are worked out here for a few rounds."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from stream_engine.core.matching.accumulating import beats, is_ordered
from stream_engine.core.store.graph import NOW
from stream_engine.errors import InputError
from stream_engine.language.atoms import Relation
from stream_engine.language.printer import format_expression
from stream_engine.language.syntax import Attribute, Named, Pattern, Rule, Syntax
from stream_engine.language.traversal import find
from stream_engine.questions.facts import Json, Key
from stream_engine.questions.matches import Match, matches
from stream_engine.questions.proofs.claims import Claim, NodeAttribute, rule_named
from stream_engine.questions.proofs.support import shown
from stream_engine.questions.terms import rewritten
from stream_engine.questions.view import View
from stream_engine.questions.ways import Way, ways_in_force, ways_of

_SPARE_ROUNDS = 8


@dataclass(frozen=True, eq=False)
class Lap:
    """A match in a cycle, which made `value` of the values in `inputs`. The latest of those was that of `source`."""

    way: Way
    match: Match
    inputs: Json
    value: Key
    source: NodeAttribute | None


def require_divergence(view: View, claim: Claim) -> Rule:
    rule = rule_named(view, claim.rule)
    for denial in view.engine.program.deducer.denials:
        if denial.name == rule.name and denial.reason and set(denial.variables) == claim.match.keys():
            binding = tuple(view.graph.node(claim.match[var]) for var in denial.variables)
            if binding in denial.bindings(denial.rows(NOW)):
                return rule
    raise InputError(f"Rule `{rule.name}` gives those nodes no value that improves for ever now.")


def improving_cycle(view: View, rule: Rule, nodes: Mapping[str, str]) -> list[Lap]:
    """A cycle of attributes that leads to the head's, and ends on a better value than it starts from.

    It is found as Bellman and Ford find a negative cycle. One that passes through a deduced edge is not.
    """
    heads = (way.conclusion for way in ways_of(rule))
    slots = [
        NodeAttribute(nodes[ends[0]], it.name) for it, ends, _ in heads if it and ends[0] in nodes and len(ends) == 1
    ]
    rounds, best = _Rounds(view, slots), dict[NodeAttribute, Lap]()
    for _ in range(2 * len(rounds.candidates) + _SPARE_ROUNDS):
        for slot in rounds.candidates:
            if rounds.improve(slot, best) and (cycle := _cycle(slot, best)):
                return cycle
    return []


def _cycle(start: NodeAttribute, best: Mapping[NodeAttribute, Lap]) -> list[Lap]:
    laps = {start: best[start]}
    source = best[start].source
    while source and source not in laps:
        laps[source], source = best[source], best[source].source
    return [*laps.values()][::-1] if source == start else []


class _Rounds:
    """`candidates` has each diverging attribute behind some others, with the matches that may give it a value."""

    def __init__(self, view: View, slots: list[NodeAttribute]) -> None:
        self._view, names = view, view.graph.names.names
        of_nodes = (one for one in view.unsettled if one[0] == "diverges" and one[1].kind == "attribute")
        self._diverging = {NodeAttribute(names[node], relation.name) for _, relation, node in of_nodes}
        self.candidates: dict[NodeAttribute, list[tuple[Way, Match, dict[Attribute, NodeAttribute]]]] = {}
        for slot in slots:
            if slot in self._diverging and slot not in self.candidates:
                found = self.candidates[slot] = []
                for way in ways_in_force(view, Relation("attribute", slot.attr)):
                    found += ((way, match, self._reads(way, match)) for match in self._shapes(way, slot.node))
                slots += (source for _, _, reads in found for source in reads.values())

    def improve(self, slot: NodeAttribute, best: dict[NodeAttribute, Lap]) -> bool:
        """`best` is in order of the latest improvement."""
        before = best.get(slot)
        for way, shape, reads in self.candidates[slot]:
            if not all(source in best for source in reads.values()):
                continue
            names: dict[Syntax, Named] = {read: Named(format_expression(read)) for read in reads}
            inputs = {names[read].name: best[source].value for read, source in reads.items()}
            pattern = way.rule.pattern
            where, lets, term = rewritten((pattern.where, pattern.lets, way.terms[-1]), names.get)
            latest = next((source for source in reversed(best) if source in reads.values()), None)
            is_max = way.combined[slot.attr].function == "MAX"
            for match in matches(self._view, Pattern((), (), where, lets), replace(shape, lets=inputs), values=[term]):
                value = match.values[0]
                if is_ordered(value) and (slot not in best or beats(value, best[slot].value, is_max)):
                    best.pop(slot, None)
                    best[slot] = Lap(way, match, {name: shown(key) for name, key in inputs.items()}, value, latest)
        return best.get(slot) is not before

    def _shapes(self, way: Way, node: str) -> list[Match]:
        """The matches of a rule's nodes and edges alone."""
        shape = replace(way.rule.pattern, where=None, lets=())
        return list(matches(self._view, shape, Match({way.conclusion.nodes[0]: node})))

    def _reads(self, way: Way, match: Match) -> dict[Attribute, NodeAttribute]:
        reads = (one for one in find((way.rule.pattern, *way.terms), Attribute) if one.var in match.nodes)
        slots = {one: NodeAttribute(match.nodes[one.var], one.name) for one in reads if (None, one.name) in way.cyclic}
        return {one: slot for one, slot in slots.items() if slot in self._diverging}
