"""The links of a graph, and the part of them that bears on some target labels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stream_engine.arrays import Bools, Ints, distinct, distinct_rows, mask_of, pack, where
from stream_engine.core.store.graph import Graph


class DistinctLinks(NamedTuple):
    src: Ints
    label: Ints
    dst: Ints

    @classmethod
    def of(cls, graph: Graph) -> "DistinctLinks":
        """Each link once, however many occurrences it has."""
        edges = graph.edges()
        links = cls(*(getattr(edges, name) for name in cls._fields))
        return links.take(distinct_rows([links.label, links.src, links.dst]))

    def take(self, rows: Ints | Bools) -> "DistinctLinks":
        return DistinctLinks(self.src[rows], self.label[rows], self.dst[rows])


def reduced(links: DistinctLinks, targets: Sequence[int], min_support: int, longest_path: int) -> DistinctLinks:
    """The links of the labels that can be in a rule for one of `targets`.

    Such a label touches an end of enough of the target's links, or else is the middle of a path between those ends.
    So no rule is lost, and since a label is kept or dropped whole, no count changes.
    """
    size = int(max(links.src.max(), links.dst.max())) + 1
    ends, labels = np.concatenate([links.src, links.dst]), np.tile(links.label, 2)
    incidences = distinct_rows([pack([labels, ends])])
    ends, labels = ends[incidences], labels[incidences]
    kept = mask_of(np.array(targets, np.int64), int(labels.max()) + 1)
    for target in targets:
        pivots = links.take(links.label == target)
        rings = []
        for side in (pivots.src, pivots.dst):
            pivots_at = np.bincount(side, minlength=size)
            kept[where(np.bincount(labels, pivots_at[ends]) >= min_support)] = True
            rings.append(_neighbours(links, pivots_at > 0))
        if longest_path > 2:
            near_src, near_dst = rings
            between = (near_src[links.src] & near_dst[links.dst]) | (near_src[links.dst] & near_dst[links.src])
            kept[distinct(links.label[between])] = True
    return links.take(kept[links.label])


def _neighbours(links: DistinctLinks, nodes: Bools) -> Bools:
    return mask_of(np.concatenate([links.dst[nodes[links.src]], links.src[nodes[links.dst]]]), len(nodes))
