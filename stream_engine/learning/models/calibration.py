"""From fits to scores between 0 and 1, and from scores to a yes or no."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from stream_engine.arrays import Bools, Floats, Ints, contains, pack, where

MIN_EXAMPLES = 10
"""A label needs this many true links and this many false ones for a threshold of its own."""
_TRIES = 8


def fit_sigmoid(fits: Floats, truth: Bools) -> tuple[float, float]:
    """The slope and intercept that turn a fit into the chance of a link being true (Platt scaling).

    The targets stop short of 0 and 1, which keeps the slope finite when the examples separate cleanly.
    """
    targets = np.where(truth, 1 - 1 / (truth.sum() + 2), 1 / ((~truth).sum() + 2))

    def loss(line: Floats) -> tuple[float, Floats]:
        logits = line[0] * fits + line[1]
        errors = expit(logits) - targets
        return (np.logaddexp(0, logits) - targets * logits).mean(), np.array([(errors * fits).mean(), errors.mean()])

    slope, intercept = minimize(loss, [1.0, 0.0], jac=True, bounds=[(1e-3, None), (None, None)]).x
    return float(slope), float(intercept)


def best_threshold(scores: Floats, truth: Bools) -> float:
    """The threshold that errs on the fewest examples, half way between two of their scores."""
    values, value = np.unique(scores, return_inverse=True)
    errors = np.concatenate([[0], np.bincount(value, np.where(truth, 1, -1)).cumsum()])
    best = where(errors == errors.min())
    cut = best[len(best) // 2]
    bounds = np.concatenate([[0], values, [1]])
    return float(bounds[cut] + bounds[cut + 1]) / 2


def label_thresholds(scores: Floats, truth: Bools, label: Ints, label_count: int) -> list[float]:
    """A threshold for each label. Labels with few examples share the one that suits all examples best."""
    thresholds = [best_threshold(scores, truth)] * label_count
    true, false = (np.bincount(label[side], minlength=label_count) for side in (truth, ~truth))
    for code in where(np.minimum(true, false) >= MIN_EXAMPLES):
        thresholds[code] = best_threshold(scores[label == code], truth[label == code])
    return thresholds


def false_links(links: Ints, true_links: Ints, random: np.random.Generator) -> Ints:
    """For each link, one that is not true: an end is swapped for a node that has that role in another true link.

    Where that finds nothing, as with a label that has one target, any node will do.
    """
    by_label = true_links[true_links[:, 1].argsort(kind="stable")]
    found = []
    for attempt in range(2 * _TRIES):
        rows, end = np.arange(len(links)), 2 * random.integers(2, size=len(links))
        guesses = links.copy()
        if attempt < _TRIES:
            first, last = (by_label[:, 1].searchsorted(links[:, 1], side) for side in ("left", "right"))
            guesses[rows, end] = by_label[random.integers(first, last), end]
        else:
            guesses[rows, end] = random.integers(true_links[:, ::2].max() + 1, size=len(links))
        true = among(guesses, true_links)
        found.append(guesses[~true])
        if not len(links := links[true]):
            break
    return np.concatenate(found)


def among(links: Ints, others: Ints) -> Bools:
    """Which rows of `links` are rows of `others` too."""
    keys = pack(list(np.concatenate([links, others]).T))
    return contains(np.sort(keys[len(links) :]), keys[: len(links)])


def f1(holds: Bools, truth: Bools) -> float:
    return 2 * int((holds & truth).sum()) / max(1, int(holds.sum() + truth.sum()))
