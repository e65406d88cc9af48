"""A model that scores nodes by their ids, as a predicate of rules. Link predictors and plug-ins are of this sort."""

import logging
from collections.abc import Sequence
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from stream_engine.arrays import NO_ROWS, Floats, Ints
from stream_engine.core.store.graph import Graph
from stream_engine.errors import StreamEngineError

log = logging.getLogger(__name__)


@runtime_checkable
class Scorer(Protocol):
    """What a plug-in provides. A pair must always get the same score, whichever pairs are asked about with it."""

    def score(self, left: Sequence[str], right: Sequence[str], label: str | None, at_ms: Ints | None) -> ArrayLike:
        """A score for each pair of ids, or NaN for none. In a PREDICT rule, `at_ms` has each pair's t*."""
        ...

    def threshold(self, label: str | None) -> float:
        """The least score at which the predicate holds where a rule gives no bound."""
        ...


class Frozen:
    reads_nodes = False

    def __init__(self, name: str, scorer: Scorer) -> None:
        self._name, self._scorer = name, scorer
        self._asked: set[str | None] = set()

    def score(self, graph: Graph, left: Ints, right: Ints, label: str | None, at_ms: Ints | None) -> Floats:
        if not len(left):
            return np.empty(0)
        names = graph.names.names
        src, dst = ([names[code] for code in column.tolist()] for column in (left, right))
        try:
            scores = np.array(self._scorer.score(src, dst, label, None if at_ms is None else at_ms.copy()), np.float64)
        except Exception as error:
            raise self._failure(f"failed to score: {error!r}") from error
        if scores.shape != left.shape:
            raise self._failure(f"gave scores of shape {scores.shape} for {len(left)} pairs")
        if label not in self._asked and np.isnan(scores).all():
            self._warn_of_strangers(src[0], label, dst[0])
        self._asked.add(label)
        return scores

    def threshold(self, label: str | None) -> float:
        try:
            return float(self._scorer.threshold(label))
        except Exception as error:
            raise self._failure(f"gave no threshold: {error!r}") from error

    def affected(self, graph: Graph) -> Ints:
        return NO_ROWS

    def _failure(self, what: str) -> StreamEngineError:
        return StreamEngineError(f"Model `{self._name}` {what}. Mend its plug-in.")

    def _warn_of_strangers(self, src: str, label: str | None, dst: str) -> None:
        """Otherwise a model of other data would just make its rules silent."""
        asked = ", ".join(repr(part) for part in (src, dst, label) if part is not None)
        log.warning(
            "Model `%s` knows none of the first pairs that it was asked about, such as (%s), so it is false for them. "
            "Check that it was trained on this graph's ids and labels.",
            self._name,
            asked,
        )
