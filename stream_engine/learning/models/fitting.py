"""Gradient descent for embeddings: cross-entropy over the possible answers, an N3 penalty, and Adagrad."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from stream_engine.arrays import Ints, distinct, expand_ranges, pack, run_starts, where
from stream_engine.learning.models.embeddings import Embeddings, Kind, Vectors, both_ways

LEARNING_RATE = 0.1
QUERIES_IN_BATCH = 500
ANSWERS_IN_QUERY = 4
"""Links that ask one query share its softmax, which is most of the cost. More would let hubs drown a batch."""
RIVALS = 4096
"""On a graph of more nodes, an answer competes with a sample of this size rather than with every node."""


class TrainingBatch(NamedTuple):
    """Queries `(node, label, ?)`, and for each of their answers the query that it belongs to."""

    node: Ints
    label: Ints
    query: Ints
    answer: Ints


class Fitter:
    """Improves `embeddings` in place, an epoch at a time."""

    def __init__(self, kind: Kind, links: Ints, dimensions: int, penalty: float, random: np.random.Generator) -> None:
        node_count, label_count = int(links[:, ::2].max()) + 1, int(links[:, 1].max()) + 1
        self.embeddings = Embeddings(
            kind,
            1e-3 * random.standard_normal((node_count, dimensions), np.float32),
            1e-3 * random.standard_normal((2 * label_count, dimensions), np.float32),
        )
        self._examples = both_ways(links, label_count)
        self._penalty = penalty
        self._random = random
        self._node_squares = np.zeros_like(self.embeddings.nodes)
        self._label_squares = np.zeros_like(self.embeddings.labels)

    def run_epoch(self) -> None:
        for batch in self._batches():
            self._descend(batch)

    def _batches(self) -> Iterator[TrainingBatch]:
        """Every example once, in random order."""
        examples = self._random.permutation(self._examples)
        keys = pack([examples[:, 0], examples[:, 1]])
        order = keys.argsort(kind="stable")
        examples, starts = examples[order], run_starts(keys[order])
        place_in_query = np.arange(len(keys)) - where(starts)[starts.cumsum() - 1]
        firsts = where(place_in_query % ANSWERS_IN_QUERY == 0)
        sizes = np.diff(firsts, append=len(keys))
        for picked in np.array_split(self._random.permutation(len(firsts)), -(-len(firsts) // QUERIES_IN_BATCH)):
            first, size = firsts[picked], sizes[picked]
            answers = examples[expand_ranges(first, size), 2]
            yield TrainingBatch(examples[first, 0], examples[first, 1], np.arange(len(picked)).repeat(size), answers)

    def _descend(self, batch: TrainingBatch) -> None:
        embeddings = self.embeddings
        candidates, stands_for = self._candidates(batch)
        node, answer = candidates.searchsorted(batch.node), candidates.searchsorted(batch.answer)
        vectors, queries = embeddings.nodes[candidates], embeddings.queries(batch.node, batch.label)

        # The gradient of the loss by each fit: the answers that the softmax expects, less the true ones.
        errors = queries @ vectors.T
        errors -= errors.max(axis=1, keepdims=True)
        np.exp(errors, out=errors)
        errors *= stands_for
        errors *= (np.bincount(batch.query) / errors.sum(axis=1)).astype(np.float32)[:, None]
        errors[batch.query, answer] -= 1

        by_node, by_label = embeddings.query_gradients(batch.node, batch.label, errors @ vectors)
        node_gradient = errors.T @ queries + _sum_into(node, by_node, len(candidates))
        node_gradient += self._penalty_gradient(vectors, np.concatenate([node[batch.query], answer]))
        _adagrad(embeddings.nodes, self._node_squares, candidates, node_gradient)

        labels, label = np.unique(batch.label, return_inverse=True)
        label_gradient = _sum_into(label, by_label, len(labels))
        label_gradient += self._penalty_gradient(embeddings.labels[labels], label[batch.query])
        _adagrad(embeddings.labels, self._label_squares, labels, label_gradient)

    def _candidates(self, batch: TrainingBatch) -> tuple[Ints, Vectors]:
        """The nodes in the softmax, in order, and how many nodes of the graph each stands for."""
        node_count = len(self.embeddings.nodes)
        if node_count <= RIVALS:
            return np.arange(node_count), np.ones(node_count, np.float32)
        own = distinct(np.concatenate([batch.node, batch.answer]))
        candidates = distinct(np.concatenate([own, self._random.choice(node_count, RIVALS, replace=False)]))
        stands_for = np.full(len(candidates), node_count / RIVALS, np.float32)
        stands_for[candidates.searchsorted(own)] = 1
        return candidates, stands_for

    def _penalty_gradient(self, vectors: Vectors, uses: Ints) -> Vectors:
        """A vector is penalised once for each example that uses it."""
        weights = (self._penalty * np.bincount(uses, minlength=len(vectors))).astype(np.float32)
        return self.embeddings.penalty_gradients(vectors) * weights[:, None]


def _sum_into(rows: Ints, vectors: Vectors, size: int) -> Vectors:
    gather = csr_array((np.ones(len(rows), np.float32), (rows, np.arange(len(rows)))), shape=(size, len(rows)))
    sums: Vectors = gather @ vectors
    return sums


def _adagrad(vectors: Vectors, squares: Vectors, rows: Ints, gradient: Vectors) -> None:
    squares[rows] = total = squares[rows] + gradient * gradient
    vectors[rows] -= LEARNING_RATE * gradient / (np.sqrt(total) + 1e-10)
