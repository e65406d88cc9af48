"""What every search is given."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

import numpy as np

from stream_engine.arrays import TIMELESS, Bools, mask_of
from stream_engine.core.matching.predicates import Predicate
from stream_engine.learning.discovery.tacos import timescales
from stream_engine.learning.forecasting.history import History

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Requirement:
    """The thesis's bounds alpha, beta, gamma and delta, and then ours. A span left out follows from the data."""

    max_nodes: int = 3
    min_support: int = 5
    min_confidence: float = 0.01
    window_ms: int | None = None
    lookback_ms: int | None = None
    targets: tuple[str, ...] = ()
    max_rules: int = 20_000


@dataclass
class Task:
    """A history with a requirement. Searches end early, with what they have, once `out_of_time` says so."""

    history: History
    requirement: Requirement
    models: Mapping[str, Predicate] = field(default_factory=dict)
    out_of_time: Callable[[], bool] = lambda: False
    progress: Callable[[str, int, int], None] = lambda stage, done, total: None
    threads: int = 1

    @cached_property
    def window_ms(self) -> int:
        return self.requirement.window_ms or timescales.default_window_ms(self.history)

    @cached_property
    def lookback_ms(self) -> int:
        return self.requirement.lookback_ms or timescales.default_lookback_ms(self.history, self.window_ms)

    @cached_property
    def offsets_ms(self) -> tuple[int, ...]:
        return timescales.offsets_ms(self.history, self.window_ms)

    @cached_property
    def end_ms(self) -> int:
        return int(self.history.t_ms.max())

    @cached_property
    def is_lasting(self) -> Bools:
        """The roles of labels that have timeless edges. A pattern gives those no window."""
        history = self.history
        return mask_of(history.role[history.t_ms == TIMELESS], history.role_count)

    @cached_property
    def is_target(self) -> Bools:
        """The roles that a rule may predict."""
        history, targets = self.history, self.requirement.targets
        labels = np.arange(history.role_count) // 2
        return np.isin(labels, [int(history.graph.labels.code(name)) for name in targets] if targets else labels)

    @cached_property
    def trigger_roles(self) -> list[int]:
        """The outgoing roles that have enough events."""
        history = self.history
        events = np.bincount(history.role[history.t_ms != TIMELESS], minlength=history.role_count)
        return [role for role in range(0, history.role_count, 2) if events[role] >= self.requirement.min_support]

    def each(self, stage: str, work: Callable[[Item], Iterable[Result]], items: Sequence[Item]) -> Iterator[Result]:
        """The results of all items in their order. Threads suffice, as numpy sorts and searches without the GIL."""

        def attempt(item: Item) -> list[Result]:
            return [] if self.out_of_time() else list(work(item))

        pool = ThreadPoolExecutor(self.threads)
        try:
            for done, results in enumerate(pool.map(attempt, items), 1):
                self.progress(stage, done, len(items))
                yield from results
        finally:
            pool.shutdown(cancel_futures=True)
