"""Which rows one atom of a plan may use."""

from typing import Final, final

from mypy_extensions import i64

from stream_engine.arrays import FOREVER, TIMELESS
from stream_engine.core.matching.search import EARLIER, LOOSE, STEADY, USUAL, Search
from stream_engine.core.store.rows import ANY_RANK, EVER, OLD
from stream_engine.core.store.table import Table


@final
class Sight:
    """`role` is `USUAL`, `EARLIER`, `LOOSE` or `STEADY`. The window lies around t*, and may have an open start."""

    def __init__(self, role: i64, window: tuple[int | None, int] | None = None) -> None:
        self.role: Final = role
        self.is_timed: Final = window is not None
        self.has_start: Final = window is not None and window[0] is not None
        self.start_ms: Final[i64] = 0 if window is None else window[0] or 0
        self.end_ms: Final[i64] = 0 if window is None else window[1]

    def view(self, search: Search) -> i64:
        if self.role == USUAL:
            return search.view
        if self.role == EARLIER:
            return search.earlier
        return OLD if self.role == STEADY else EVER

    def below(self, search: Search, table: Table) -> i64:
        if self.role == LOOSE:
            return ANY_RANK
        return search.limit(table)

    def low_ms(self, search: Search) -> i64:
        if self.has_start:
            return search.low_ms + self.start_ms
        return TIMELESS

    def high_ms(self, search: Search) -> i64:
        if self.is_timed:
            return search.high_ms + self.end_ms
        return FOREVER

    def narrow(self, search: Search, t_ms: i64) -> bool:
        """Keep only the t* whose window holds an edge's time, and say whether any is left."""
        search.low_ms = max(search.low_ms, t_ms - self.end_ms)
        if self.has_start:
            search.high_ms = min(search.high_ms, t_ms - self.start_ms)
        return search.low_ms <= search.high_ms
