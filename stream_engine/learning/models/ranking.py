"""How well embeddings rank links that they were not trained on."""

import numpy as np

from stream_engine.arrays import Floats, Ints, expand_ranges
from stream_engine.learning.models.embeddings import Embeddings, both_ways

_CELLS_AT_ONCE = 2**23


class Ranker:
    """Ranks each end of a link among all nodes, leaving out the other answers in `true_links`."""

    def __init__(self, true_links: Ints, label_count: int) -> None:
        self._label_count = label_count
        examples = both_ways(true_links, label_count)
        keys = self._keys(examples)
        order = keys.argsort()
        self._true_keys, self._true_answers = keys[order], examples[order, 2]

    def ranks(self, embeddings: Embeddings, links: Ints) -> Floats:
        """Two ranks for each link, from 1. Nodes that tie share the mean of their places."""
        examples = both_ways(links, self._label_count)
        parts = max(1, len(examples) * len(embeddings.nodes) // _CELLS_AT_ONCE)
        return np.concatenate([self._rank(embeddings, part) for part in np.array_split(examples, parts)])

    def _rank(self, embeddings: Embeddings, examples: Ints) -> Floats:
        rows, keys = np.arange(len(examples)), self._keys(examples)
        fits = embeddings.queries(examples[:, 0], examples[:, 1]) @ embeddings.nodes.T
        own = fits[rows, examples[:, 2]][:, None]
        starts = self._true_keys.searchsorted(keys)
        counts = self._true_keys.searchsorted(keys, side="right") - starts
        fits[rows.repeat(counts), self._true_answers[expand_ranges(starts, counts)]] = -np.inf
        fits[rows, examples[:, 2]] = -np.inf
        ranks: Floats = 1 + np.count_nonzero(fits > own, axis=1) + np.count_nonzero(fits == own, axis=1) / 2
        return ranks

    def _keys(self, examples: Ints) -> Ints:
        keys: Ints = examples[:, 0] * (2 * self._label_count) + examples[:, 1]
        return keys
