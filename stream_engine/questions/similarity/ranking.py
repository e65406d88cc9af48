"""The best few of many scores, in an order that depends on names and not on codes."""

from collections.abc import Sequence

import numpy as np

from stream_engine.arrays import Floats, Ints, where


def least_of_best(scores: Floats, top: int) -> float:
    """The score that a row needs to be among the `top` best."""
    return float(np.partition(scores, -top)[-top]) if len(scores) >= top else 0.0


def best_rows(scores: Floats, nodes: Sequence[Ints], names: Sequence[str], top: int) -> Ints:
    """The rows of the `top` best scores above zero, best first. The names of each row's nodes break ties."""
    rows = where((scores > 0) & (scores >= least_of_best(scores, top)))
    ties = [_alphabetical_ranks(column[rows], names) for column in reversed(nodes)]
    return rows[np.lexsort([*ties, -scores[rows]])[:top]]


def rounded(scores: Floats) -> Floats:
    """Without the last digits, which depend on the order of a sum and would break ties at random."""
    return scores.round(12)


def _alphabetical_ranks(nodes: Ints, names: Sequence[str]) -> Ints:
    codes, code = np.unique(nodes, return_inverse=True)
    texts = np.array([names[node] for node in codes.tolist()], object)
    return texts.argsort().argsort()[code]
