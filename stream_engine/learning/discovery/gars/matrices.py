"""A graph as sparse matrices."""

from functools import cache
from typing import Any, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from stream_engine.arrays import (
    Bools,
    Ints,
    concat,
    contains,
    dense_ranks,
    distinct,
    distinct_rows,
    mask_of,
    pack,
    where,
)
from stream_engine.core.store.graph import NONE, Graph, attribute_name
from stream_engine.learning.discovery.gars.atoms import Feature
from stream_engine.learning.discovery.gars.reduction import DistinctLinks
from stream_engine.questions.projections import role_count, steps_of

Matrix: TypeAlias = Any
"""A `csr_array`, which scipy does not annotate."""


def ones_at(rows: Ints, columns: Ints, shape: tuple[int, int]) -> Matrix:
    """The matrix that counts the given positions."""
    return csr_array((np.ones(len(rows), np.int32), (rows, columns)), shape)


def entries(matrix: Matrix) -> tuple[Ints, Ints]:
    """The rows and the columns of the stored entries."""
    return np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr)), matrix.indices.astype(np.int64)


def row(matrix: Matrix, number: int) -> Ints:
    """The columns of the stored entries of one row."""
    columns: Ints = matrix.indices[matrix.indptr[number] : matrix.indptr[number + 1]]
    return columns


class Matrices:
    """The links without loops, and the features that at least `min_nodes` nodes have."""

    def __init__(self, graph: Graph, links: DistinctLinks, min_nodes: int) -> None:
        self.graph = graph
        self.size = len(graph.names.names)
        self.roles = role_count(graph)
        self.nodes = where(graph.node_label() >= NONE)
        self.looping = frozenset(distinct(links.label[links.src == links.dst]).tolist())
        """The labels that have loops, which rules must rule out to mean what was counted."""
        start, role, end = steps_of(*links.take(links.src != links.dst))
        order = role.argsort(kind="stable")
        self._start, self._end = start[order], end[order]
        self._role_bounds = role[order].searchsorted(np.arange(self.roles + 1))
        self.adjacency, self.values, self._keys = cache(self._adjacency), cache(self._values), cache(self._sorted_keys)
        self.degrees = ones_at(start, role, (self.size, self.roles))
        """How many nodes each role leads to from each node."""

        arrival = dense_ranks(pack([role, end]))
        examples = distinct_rows([arrival])
        self.arrival_role, self.arrival_node = role[examples], end[examples]
        self.arrivals = ones_at(start, arrival, (self.size, len(examples)))
        """Each node's steps. An arrival is a role with a node that it leads to."""

        self.features: list[Feature] = []
        self.holders = self._find_features(start, role, end, min_nodes)
        """The nodes that have each feature."""
        self.node_features = self.holders.T.tocsr()
        self.feature_numbers = {feature: number for number, feature in enumerate(self.features)}

    def steps(self, role: int) -> tuple[Ints, Ints]:
        """The nodes at which the steps of a role start and end."""
        part = slice(*self._role_bounds[role : role + 2])
        return self._start[part], self._end[part]

    def leads(self, role: int, starts: Ints, ends: Ints) -> Bools:
        """Whether the role leads from each start to its end."""
        return contains(self._keys(role), starts * self.size + ends)

    def has(self, feature: Feature) -> Bools:
        return mask_of(row(self.holders, self.feature_numbers[feature]), self.size)

    def _values(self, attribute: int) -> Ints:
        """The code of each node's value, or `NONE`."""
        return self.graph.given_values(attribute_name(self.graph.labels.names[attribute]) or "")

    def _adjacency(self, role: int) -> Matrix:
        return ones_at(*self.steps(role), (self.size, self.size))

    def _sorted_keys(self, role: int) -> Ints:
        starts, ends = self.steps(role)
        return np.sort(starts * self.size + ends)

    def _find_features(self, start: Ints, role: Ints, end: Ints, min_nodes: int) -> Matrix:
        graph, given = self.graph, self.graph.attributes()
        values = distinct(given.dst)
        is_array = np.array([isinstance(value, list) for value in graph.decode(values)], np.bool_)
        given = given.take(~np.isin(given.dst, values[is_array]))  # No constant of a rule can be one.
        labelled = self.nodes[graph.node_label(self.nodes) != NONE]
        stepping, stepping_role = entries(self.degrees)
        holders, numbers = [], []
        kinds: list[tuple[Any, Ints, Ints, Ints]] = [
            ("label", labelled, graph.node_label(labelled), np.zeros_like(labelled)),
            ("value", given.src, given.label, given.dst),
            ("step", stepping, stepping_role, np.zeros_like(stepping)),
            ("neighbour", start, role, end),
        ]
        for kind, node, key, other in kinds:
            group = dense_ranks(pack([key, other]))
            common = np.bincount(group) >= min_nodes
            holders.append(node[common[group]])
            numbers.append(len(self.features) + (common.cumsum() - 1)[group[common[group]]])
            examples = distinct_rows([group])[common]
            self.features += [
                Feature(kind, *pair) for pair in zip(key[examples].tolist(), other[examples].tolist(), strict=True)
            ]
        return ones_at(concat(numbers), concat(holders), (len(self.features), self.size))
