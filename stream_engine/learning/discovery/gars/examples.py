"""The pivots that rules for one head are learnt from: a weighted sample, with the atoms that hold at each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.sparse import csr_array

from stream_engine.arrays import Bools, Floats, Ints, concat, distinct, mask_of, where
from stream_engine.core.store.graph import NONE
from stream_engine.learning.discovery.gars import paths
from stream_engine.learning.discovery.gars.atoms import Agree, Atom, Feature, Has, Head, ModelAtom, PathAtom
from stream_engine.learning.discovery.gars.counting import Counter
from stream_engine.learning.discovery.gars.matrices import Matrices, Matrix, ones_at, row

MIN_COVERAGE = 0.01
"""A rule must account for this share of the pivots at which its head holds."""
PIVOTS_OF_A_RULE = 20
"""The sample is large enough for a rule with the least support to expect this many of its pivots in it."""
MIN_PIVOTS = 300
MAX_WALKS = 1_000_000
MAX_NODES = 20_000
MAX_PATHS = {1: 64, 2: 128, 3: 24}
"""How many paths of each length are tried for one head."""
SAMPLE_SLACK = 0.6
"""The share of the least support that is enough in a sample, since the whole graph has the last word."""


@dataclass
class Examples:
    """Pivots, each standing for `weight` of those in the whole graph."""

    graph: Matrices
    head: Head
    x: Ints
    y: Ints
    weight: Floats
    positive: Bools
    pair_atoms: list[Atom]
    holders: Matrix
    """The pivots at which each of `pair_atoms` holds."""
    min_support: float
    base_rate: float
    """How often the head holds with no body at all."""
    is_whole: bool
    """Whether no pivot was left out, so that counts are exact."""

    @property
    def least_support(self) -> float:
        """The estimate of support that makes a rule worth counting exactly."""
        return self.min_support * (1 if self.is_whole else SAMPLE_SLACK)

    @cached_property
    def atoms(self) -> list[Atom]:
        """All that may be in a body."""
        features = self.graph.features
        return [*self.pair_atoms, *(Has(end, features[at]) for end, _, numbers in self._ends for at in numbers)]

    def count(self, bodies: Sequence[Ints]) -> tuple[Floats, Floats]:
        """The matches and the support of each body with each atom added. A body is given by its pivots."""
        pivots, bounds = concat(bodies), np.cumsum([0, *map(len, bodies)])
        weighted = csr_array((self.weight[pivots], pivots, bounds), (len(bodies), len(self.x)))
        right = weighted.copy()
        right.data *= self.positive[pivots]
        right.eliminate_zeros()
        matches, support = (
            np.hstack(
                [(part @ self._pair_columns).toarray(), *((part @ at @ of).toarray() for at, of in self._columns)]
            )
            for part in (weighted, right)
        )
        return matches, support

    def narrow(self, pivots: Ints, number: int) -> Ints:
        """Those of the pivots at which an atom holds."""
        atom = self.atoms[number]
        if isinstance(atom, Has):
            return pivots[self.graph.has(atom.feature)[(self.x if atom.end == "x" else self.y)[pivots]]]
        holders = row(self.holders, number)
        return holders if len(pivots) == len(self.x) else pivots[mask_of(holders, len(self.x))[pivots]]

    @cached_property
    def _ends(self) -> list[tuple[Literal["x", "y"], Ints, list[int]]]:
        """Each end of the pivot, with its nodes and the features that enough positive pivots have there."""
        graph, ends = self.graph, list[tuple[Literal["x", "y"], Ints, list[int]]]()
        for end, nodes in [("x", self.x)] if isinstance(self.head, Has) else [("x", self.x), ("y", self.y)]:
            support = self.weight[self.positive] @ graph.node_features[nodes[self.positive]]
            frequent = where(support >= self.least_support).tolist()
            ends.append((end, nodes, [at for at in frequent if not _begs(self.head, end, graph.features[at])]))  # type: ignore[arg-type]
        return ends

    @cached_property
    def _pair_columns(self) -> Matrix:
        return self.holders.T.tocsr()

    @cached_property
    def _columns(self) -> list[tuple[Matrix, Matrix]]:
        """For each end, the node of each pivot and the features of each node. Their product would be too large."""
        columns = []
        for _, nodes, numbers in self._ends:
            used = distinct(nodes)
            at = ones_at(np.arange(len(nodes)), used.searchsorted(nodes), (len(nodes), len(used)))
            columns.append((at, self.graph.node_features[used][:, numbers]))
        return columns


def _begs(head: Head, end: str, feature: Feature) -> bool:
    """Whether the head itself could be what gives a node this feature."""
    is_edge = feature.kind in ("step", "neighbour")
    match head:
        case PathAtom((role,)):
            return is_edge and feature.key == role ^ (end == "y")
        case Has(_, ("neighbour", role, _) as wanted):
            return feature in (wanted, Feature("step", role))
        case Has(_, (_, attribute, _)) | Agree(attribute):
            return feature.kind == "value" and feature.key == attribute
    return False


@dataclass
class Sampler:
    """Draws the examples for one head. With no `random`, it takes every pivot."""

    counter: Counter
    attributes: Sequence[int]
    min_support: int
    random: np.random.Generator | None
    out_of_time: Callable[[], bool]

    def of_nodes(self, head: Has) -> Examples:
        graph = self.counter.graph
        nodes = graph.nodes[self.counter.is_tested(head, graph.nodes, graph.nodes)]
        positive = graph.has(head.feature)[nodes]
        min_support, rate = self._support_and_rate(int(positive.sum()))
        rates = np.where(positive, rate, max(rate, self._rate(MAX_NODES, len(nodes))))
        drawn = self._draw(rates)
        x, no_atoms = nodes[drawn], csr_array((0, len(drawn)), dtype=np.int32)
        weight, base_rate = 1 / rates[drawn], float(positive.mean())
        return Examples(graph, head, x, x, weight, positive[drawn], [], no_atoms, min_support, base_rate, rate == 1)

    def of_links(self, head: PathAtom, lengths: Sequence[int]) -> Examples:
        """Some of the head's links, and the other pairs that promising paths join from some of the nodes."""
        graph = self.counter.graph
        x, y = graph.steps(head.roles[0])
        min_support, rate = self._support_and_rate(len(x))
        # Around hubs each pivot is dear, so fewer are drawn.
        fans = paths.fan_outs(graph, max(lengths) - 1)
        affordable = self._rate(MAX_WALKS, min(fans[x].sum(), fans[y].sum()))
        rate = min(rate, max(affordable, self._rate(MIN_PIVOTS, len(x))))
        drawn = self._draw(np.full(len(x), rate))
        x, y = x[drawn], y[drawn]
        least = min_support * (1 if rate == 1 else rate * SAMPLE_SLACK)
        frequent = [
            found
            for length in lengths
            for found in paths.frequent_paths(graph, x, y, length, least, MAX_PATHS[length], self.out_of_time)
            if found.path != head
        ]
        chosen = [found.path for found in frequent]
        others_rate = min(rate, self._rate(MAX_WALKS, sum(found.walks for found in frequent)))
        other_x, other_y, holding = self._joined(chosen, others_rate, lambda x, y: ~self.counter.holds(head, x, y))
        holding = [
            concat([where(paths.joins(graph, path, x, y)), len(x) + others])
            for path, others in zip(chosen, holding, strict=True)
        ]
        positive = np.arange(len(x) + len(other_x)) < len(x)
        x, y, weight = concat([x, other_x]), concat([y, other_y]), np.where(positive, 1 / rate, 1 / others_rate)
        tests: list[Atom] = [
            *map(Agree, self.attributes),
            *([ModelAtom(head.roles[0] // 2)] if self.counter.model else []),
        ]
        atoms, holders = self._table(chosen, holding, tests, x, y)
        return Examples(graph, head, x, y, weight, positive, atoms, holders, min_support, 0.0, others_rate == 1)

    def of_agreements(self, head: Agree, longest: int) -> Examples:
        """Pairs of nodes with the attribute that are neighbours, or share one."""
        graph = self.counter.graph
        values = graph.values(head.attribute)
        roles = where(np.bincount(graph.degrees[where(values != NONE)].indices) > 0).tolist()
        chosen = [PathAtom((role,)) for role in roles if role % 2 == 0]
        chosen += [PathAtom((role, role ^ 1)) for role in roles if longest > 1]
        rate = self._rate(MAX_WALKS, sum(paths.walks_from(graph, path).sum() for path in chosen))
        x, y, holding = self._joined(chosen, rate, lambda x, y: self.counter.is_tested(head, x, y))
        tests: list[Atom] = [Agree(attribute) for attribute in self.attributes if attribute != head.attribute]
        atoms, holders = self._table(chosen, holding, tests, x, y)
        shares = np.bincount(values[values != NONE]) / np.count_nonzero(values)
        weight, positive, by_chance = np.full(len(x), 1 / rate), self.counter.holds(head, x, y), float(shares @ shares)
        return Examples(graph, head, x, y, weight, positive, atoms, holders, self.min_support, by_chance, rate == 1)

    def _joined(
        self, chosen: Sequence[PathAtom], rate: float, wanted: Callable[[Ints, Ints], Bools]
    ) -> tuple[Ints, Ints, list[Ints]]:
        """The wanted pairs that the paths join from a sample of nodes, and the positions of those of each path."""
        graph = self.counter.graph
        sources = graph.nodes[self._draw(np.full(len(graph.nodes), rate))]
        keys = [x * graph.size + y for x, y in (paths.pairs(graph, path, sources) for path in chosen)]
        every = distinct(concat(keys))
        x, y = np.divmod(every, graph.size)
        kept = wanted(x, y)
        position = kept.cumsum() - 1
        found = (every.searchsorted(np.sort(part)) for part in keys)
        return x[kept], y[kept], [position[at[kept[at]]] for at in found]

    def _table(
        self, chosen: Sequence[PathAtom], holding: list[Ints], tests: list[Atom], x: Ints, y: Ints
    ) -> tuple[list[Atom], Matrix]:
        holding = [*holding, *(where(self.counter.holds(atom, x, y)) for atom in tests)]
        bounds = np.cumsum([0, *map(len, holding)])
        return [*chosen, *tests], csr_array(
            (np.ones(bounds[-1], np.int8), concat(holding), bounds), (len(holding), len(x))
        )

    def _support_and_rate(self, positives: int) -> tuple[float, float]:
        return max(self.min_support, MIN_COVERAGE * positives), self._rate(PIVOTS_OF_A_RULE / MIN_COVERAGE, positives)

    def _rate(self, room: float, size: float) -> float:
        return 1.0 if self.random is None or size <= room else room / size

    def _draw(self, rates: Floats) -> Ints:
        return np.arange(len(rates)) if self.random is None else where(self.random.random(len(rates)) < rates)
