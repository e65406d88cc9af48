"""The order in which DEDUCE rules are evaluated, so that what a rule negates or counts is complete before it runs."""

from collections.abc import Container, Iterable
from dataclasses import dataclass
from graphlib import TopologicalSorter
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from stream_engine.errors import RuleError
from stream_engine.language import syntax
from stream_engine.language.atoms import ANY_LABEL, ENTITY, MERGED, Aggregated, Read, Relation, Scored, ValueAtom
from stream_engine.language.lowering import LoweredHead, conclusions, lowered, relations
from stream_engine.language.syntax import DeduceRule, Head, Pattern, Place, Rule, RuleSet
from stream_engine.language.traversal import find

if TYPE_CHECKING:
    from networkx import DiGraph


@dataclass(frozen=True)
class RuleStratum:
    """The edge labels and attributes that are deduced together. Unless `recursive`, none depends on another."""

    labels: frozenset[str]
    attributes: frozenset[str]
    recursive: bool
    totals: bool = False
    """Whether their values combine all the matches of a group, as sums do."""

    @property
    def relations(self) -> frozenset[Relation]:
        return frozenset(
            [Relation("label", n) for n in self.labels] + [Relation("attribute", n) for n in self.attributes]
        )


class Barrier(NamedTuple):
    """A construct that more facts can make false, so that its input must be complete."""

    construct: str
    place: Place


class _Need(NamedTuple):
    rule: str
    barrier: Barrier | None


_Needs: TypeAlias = dict[Relation, dict[Relation, _Need]]


def strata(rules: RuleSet) -> list[RuleStratum]:
    """The strata, lowest first. Raises RuleError if rules recurse through a barrier."""
    needs = _needs(rules)
    component_of = {relation: component for component in _components(needs) for relation in component}
    below: dict[frozenset[Relation], set[frozenset[Relation]]] = {part: set() for part in component_of.values()}
    recursive = set()
    for relation, inputs in needs.items():
        component = component_of[relation]
        for needed, need in inputs.items():
            if needed not in component:
                below[component].add(component_of[needed])
            elif need.barrier:
                raise _cycle_error(needs, relation, needed, need.barrier, rules.source)
            else:
                recursive.add(component)
    depths: dict[frozenset[Relation], int] = {}
    merged: dict[tuple[int, bool, bool], set[Relation]] = {}
    heads = (head for rule in rules.deduce_rules for head in lowered(rule).heads)
    totals = {head.conclusion.relation for head in heads if head.combined and not head.improves}
    for component in TopologicalSorter(below).static_order():
        depths[component] = max((depths[lower] + 1 for lower in below[component]), default=0)
        merged.setdefault((depths[component], component in recursive, component <= totals), set()).update(component)
    return [
        RuleStratum(
            frozenset(name for kind, name in members if kind == "label"),
            frozenset(name for kind, name in members if kind == "attribute"),
            is_recursive,
            are_totals,
        )
        for (_, is_recursive, are_totals), members in sorted(merged.items())
    ]


def cycles(rules: RuleSet) -> list[frozenset[Relation]]:
    """The groups of relations that are deduced from each other, or from themselves."""
    needs = _needs(rules)
    return [group for group in _components(needs) if any(not group.isdisjoint(needs[one]) for one in group)]


def writes(head: Head, pattern: Pattern) -> list[Relation]:
    """What a head adds to. Two attributes that share their values are both written."""
    return list(dict.fromkeys(one.relation for one in conclusions(head, pattern) if one.relation))


def _barrier(read: Read, rule: DeduceRule, head: LoweredHead) -> Barrier | None:
    """The outermost barrier that something is read through."""
    for count in read.counts:
        if isinstance(count, Aggregated) or count.var or count.sign < 1:
            term = head.terms[count.term]
            return Barrier(term.function if isinstance(term, syntax.Aggregate) else _CONSTRUCTS[type(term)], term.place)
    match read.atom:
        case Scored(model):
            call = next(call for call in find(rule, syntax.ModelCall) if call.model == model)
            return Barrier(f"the model `{model}`", call.place)
        case ValueAtom(name=ENTITY.name, is_optional=True):
            return Barrier("`entity`", next(one.place for one in find(rule, syntax.Call) if one.function == "entity"))
        case ValueAtom(name=ENTITY.name):
            return Barrier("`same_as`, which names each entity,", next(find(rule, syntax.Merge)).place)
        case ValueAtom(node, name, is_optional=True):
            mention = next(one for one in find(rule, syntax.Attribute) if one == syntax.Attribute(node, name))
            return Barrier(f"`{node}.{name}`, where it may be missing,", mention.place)
    return None


_CONSTRUCTS = {
    syntax.Count: "COUNT",
    syntax.IsNull: "IS NULL",
    syntax.Exists: "NOT EXISTS",
    syntax.SameEntity: "`NOT same`",
    syntax.Case: "CASE",
}


def _needs(rules: RuleSet) -> _Needs:
    """For each deduced relation, the deduced relations that it is made from. A need with a barrier wins."""
    model_reads = rules.model_reads
    heads = [(rule, head) for rule in rules.deduce_rules for head in lowered(rule).heads]
    needs: _Needs = {head.conclusion.relation: {} for _, head in heads if head.conclusion.relation}
    labels = [relation for relation in needs if relation.kind == "label" and relation != MERGED]
    for rule, head in heads:
        if head.conclusion.relation is None:
            continue
        inputs = needs[head.conclusion.relation]
        for read in head.reads:
            for relation in relations(read, model_reads):
                for needed in labels if relation == ANY_LABEL else [relation] if relation in needs else []:
                    known, barrier = inputs.get(needed), _barrier(read, rule, head)
                    if known is None or (barrier and not known.barrier):
                        inputs[needed] = _Need(rule.name, barrier)
    return needs


def _components(needs: _Needs) -> list[frozenset[Relation]]:
    """The groups of relations that need each other."""
    needy = {relation for relation, inputs in needs.items() if inputs.keys() - {relation}}
    if not any((needy & needs[relation].keys()) - {relation} for relation in needy):
        return [frozenset([relation]) for relation in needs]
    import networkx  # Slow to import, and most files have no chain that could close into a cycle.

    return [frozenset(component) for component in networkx.strongly_connected_components(_graph(needs))]


def _graph(needs: _Needs) -> "DiGraph[Relation]":
    from networkx import DiGraph

    graph: DiGraph[Relation] = DiGraph()
    graph.add_nodes_from(needs)
    graph.add_edges_from((relation, needed) for relation, inputs in needs.items() for needed in inputs)
    return graph


def _cycle_error(needs: _Needs, relation: Relation, needed: Relation, barrier: Barrier, source: str) -> RuleError:
    import networkx

    cycle = [relation, *networkx.shortest_path(_graph(needs), needed, relation)]
    steps = ", ".join(
        f"{_shown(made)} needs {_shown(used)} in rule `{needs[made][used].rule}`" for made, used in pairwise(cycle)
    )
    reason = f"Recursion through {barrier.construct} is not allowed, and here is a cycle: {steps}."
    remedy = (
        "Merges can rest on `same(x, y)`."
        if MERGED in cycle
        else "Deduce under another name than the one that is tested."
    )
    return RuleError(f"{reason} {remedy}", source, *barrier.place)


def _shown(relation: Relation) -> str:
    return "merging" if relation == MERGED else f"`{relation}`"


def dependencies(rules: RuleSet, readers: Iterable[Rule]) -> set[Relation]:
    """What some rules read, and all that this is deduced from. With `ANY_LABEL` comes every deduced label."""
    model_reads, making = rules.model_reads, dict[Relation, list[tuple[Read, ...]]]()
    todo = [lowered(rule).reads for rule in readers]
    for head in (head for rule in rules.deduce_rules if todo for head in lowered(rule).heads):
        if head.conclusion.relation:
            making.setdefault(head.conclusion.relation, []).append(head.reads)
    found: set[Relation] = set()
    for reads in todo:
        new = {relation for read in reads for relation in relations(read, model_reads)} - found
        if ANY_LABEL in new:
            new.update(relation for relation in making if relation.kind == "label")
        found |= new
        todo += (more for relation in new for more in making.pop(relation, ()))
    return found


def feeding(rules: RuleSet, needed: Container[Relation]) -> list[DeduceRule]:
    """The rules that deduce one of some relations."""
    return [
        rule for rule in rules.deduce_rules if any(head.conclusion.relation in needed for head in lowered(rule).heads)
    ]
