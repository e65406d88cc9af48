"""Levelwise search: bodies grow by one atom a level, for as long as they have support and lack confidence."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from stream_engine.arrays import Bools, Floats, Ints
from stream_engine.learning.discovery.gars.atoms import Atom, CandidateRule, Has, PathAtom, nodes_added
from stream_engine.learning.discovery.gars.examples import Examples

MAX_ATOMS = 3
BEAM = 64
"""How many bodies of one level are grown further."""
SIGNIFICANCE = 3.0
"""By how many standard deviations an atom must raise the confidence. Thousands are tried, so luck is plentiful."""
DOUBT = 0.15
"""A sample cannot tell on which side of the least confidence a body lies, if it is this near in proportion."""


class _Body(NamedTuple):
    atoms: frozenset[int]
    pivots: Ints
    confidence: float
    nodes: int


def search(
    examples: Examples, max_nodes: int, min_confidence: float, out_of_time: Callable[[], bool]
) -> Iterator[CandidateRule]:
    """The confident rules with enough support, no part of whose body is surely such a rule itself."""
    atoms, head = examples.atoms, examples.head
    sizes = np.array([nodes_added(atom) for atom in atoms], np.int64)
    doubt = 0.0 if examples.is_whole else DOUBT
    # The first atom must bind the pivot, or the rule would be a cross product.
    usable = np.array([isinstance(head, Has) or isinstance(atom, PathAtom) for atom in atoms], np.bool_)
    alone = np.zeros(len(atoms))
    settled: set[frozenset[int]] = set()
    bodies = [
        _Body(
            frozenset(),
            np.arange(len(examples.x)),
            examples.base_rate,
            1 + (nodes_added(head) if isinstance(head, Has) else 1),
        )
    ]
    for level in range(MAX_ATOMS):
        bodies = [body for body in bodies if (usable & (body.nodes + sizes <= max_nodes)).any()]
        if not bodies or out_of_time():
            return
        matches, support = examples.count([body.pivots for body in bodies])
        confidence = support / np.maximum(matches, 1)
        # An atom must add to the body, and the body to the atom.
        before = np.maximum.outer([body.confidence for body in bodies], alone)
        fits = np.add.outer([body.nodes for body in bodies], sizes) <= max_nodes
        viable = usable & fits & (support >= examples.least_support) & _improves(matches, support, before)
        for grown, at in _new_bodies(bodies, viable & (confidence >= min_confidence * (1 - doubt)), support, settled):
            if confidence[at] >= min_confidence * (1 + doubt):
                settled.add(grown)
            yield CandidateRule(head, frozenset(atoms[number] for number in grown), matches[at], support[at])
        if not level:
            alone = np.where(usable, confidence[0], 0)
            usable = np.array([frozenset([number]) not in settled for number in range(len(atoms))], np.bool_)
        unsettled = viable & (confidence < min(1, min_confidence * (1 + doubt)))
        best = zip(range(BEAM), _new_bodies(bodies, unsettled, support * confidence, settled), strict=False)
        bodies = [
            _Body(
                grown,
                examples.narrow(bodies[parent].pivots, atom),
                confidence[parent, atom],
                bodies[parent].nodes + sizes[atom],
            )
            for _, (grown, (parent, atom)) in best
        ]


def _improves(matches: Floats, support: Floats, before: Floats) -> Bools:
    expected = matches * before
    return np.asarray(support - expected > SIGNIFICANCE * np.sqrt(np.maximum(expected * (1 - before), 0)) + 1e-6)


def _new_bodies(
    bodies: list[_Body], chosen: Bools, merit: Floats, settled: set[frozenset[int]]
) -> Iterator[tuple[frozenset[int], tuple[int, int]]]:
    """The chosen extensions, best first and once each, without those that extend a settled body."""
    parents, atoms = chosen.nonzero()
    order = np.argsort(-merit[chosen], kind="stable")
    seen = set()
    for parent, atom in zip(parents[order].tolist(), atoms[order].tolist(), strict=True):
        grown = bodies[parent].atoms | {atom}
        if grown not in seen and not any(grown - {other} in settled for other in grown):
            seen.add(grown)
            yield grown, (parent, atom)


def minimal(candidates: Iterable[CandidateRule]) -> list[CandidateRule]:
    """The rules of one head whose bodies hold no other's."""
    by_body: dict[frozenset[Atom], CandidateRule] = {candidate.body: candidate for candidate in candidates}
    return [
        candidate
        for body, candidate in by_body.items()
        if not any(part != body and part in by_body for atom in body for part in (body - {atom}, frozenset([atom])))
    ]
