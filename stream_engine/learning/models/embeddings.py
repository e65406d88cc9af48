"""ComplEx and SimplE, which differ only in how a node and a label make a query vector.

The fit of an answer to a query is the dot product of their vectors. Each label has a second vector for asking
backwards, from `dst` to `src`: that of label `l` is at `l + label_count`.
"""

from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stream_engine.arrays import Floats, Ints

Kind: TypeAlias = Literal["complex", "simple"]
Vectors: TypeAlias = NDArray[np.float32]

_CELLS_AT_ONCE = 2**18


@dataclass(frozen=True)
class Embeddings:
    kind: Kind
    nodes: Vectors
    labels: Vectors

    @property
    def label_count(self) -> int:
        return len(self.labels) // 2

    def copy(self) -> "Embeddings":
        return Embeddings(self.kind, self.nodes.copy(), self.labels.copy())

    def queries(self, nodes: Ints, labels: Ints) -> Vectors:
        """The vector of each query `(node, label, ?)`."""
        return self._cross(_real(self._numbers(self.nodes[nodes]) * self._numbers(self.labels[labels])))

    def query_gradients(self, nodes: Ints, labels: Ints, gradient: Vectors) -> tuple[Vectors, Vectors]:
        """Carry the gradient of each query's vector back to its node and its label."""
        product = self._numbers(self._cross(gradient))
        node, label = self._numbers(self.nodes[nodes]), self._numbers(self.labels[labels])
        return _real(product * label.conj()), _real(product * node.conj())

    def penalty_gradients(self, vectors: Vectors) -> Vectors:
        """The gradient of the N3 penalty, which is the sum of the cubes of a vector's magnitudes."""
        numbers = self._numbers(vectors)
        return _real(numbers * (3 * np.abs(numbers)))

    def fits(self, src: Ints, label: Ints, dst: Ints) -> Floats:
        """The mean of each link's fit forwards and backwards.

        Each row is summed on its own, without BLAS, so that a link's fit does not depend on the rows beside it.
        """
        fits = np.empty(len(src))
        rows = max(1, _CELLS_AT_ONCE // self.nodes.shape[1])
        for start in range(0, len(src), rows):
            part = slice(start, start + rows)
            forwards = self.queries(src[part], label[part]) * self.nodes[dst[part]]
            backwards = self.queries(dst[part], label[part] + self.label_count) * self.nodes[src[part]]
            fits[part] = (forwards + backwards).sum(axis=1) / 2
        return fits

    def _numbers(self, vectors: Vectors) -> NDArray[Any]:
        """ComplEx reads each two neighbouring cells as one complex number."""
        return vectors.view(np.complex64) if self.kind == "complex" else vectors

    def _cross(self, vectors: Vectors) -> Vectors:
        """SimplE gives a node one half as a source and one as a target, and meets each with the answer's other half."""
        return np.roll(vectors, vectors.shape[1] // 2, axis=1) if self.kind == "simple" else vectors


def _real(numbers: NDArray[Any]) -> Vectors:
    return numbers.view(np.float32)


def both_ways(links: Ints, label_count: int) -> Ints:
    """Rows of `(src, label, dst)` as rows of `(node, label, answer)`: all of them forwards, then all backwards."""
    backwards = links[:, ::-1].copy()
    backwards[:, 1] += label_count
    return np.concatenate([links, backwards])
