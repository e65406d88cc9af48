"""An index: a few sorted, immutable runs of packed keys, merged when they are of like size."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from stream_engine.arrays import FOREVER, TIMELESS, Ints, greatest, is_sorted, least, ordering, where
from stream_engine.core.store.candidates import Spans
from stream_engine.errors import LimitError

Key: TypeAlias = Ints | int
"""A value for each probe, or one for all of them."""

_KEY_BITS = 62
_TIME_BITS = 50
_LIKE_SIZE = 4
_SMALL_RUN = 2048
_MANY_PROBES = 512


class Run(NamedTuple):
    keys: Ints
    rows: Ints
    earliest: int
    latest: int


class Layout:
    """How codes, and perhaps a time after them, fit in one key.

    Time gets the bits that the codes leave. Where those are too few for milliseconds it is kept coarser, and a
    look-up then finds some rows just outside its bounds.
    """

    def __init__(self, widths: tuple[int, ...], times: Ints | None) -> None:
        spare = _KEY_BITS - sum(widths)
        if spare < 0:
            raise LimitError("The graph has too many distinct nodes and labels to index. Split it into several graphs.")
        self.widths = widths
        time_bits = 0 if times is None else min(spare, _TIME_BITS)
        self.shifts = [time_bits + sum(widths[i + 1 :]) for i in range(len(widths))]
        self.last_tick = (1 << time_bits) - 1
        earliest, latest = _extent(times)
        self.coarseness = max(0, (8 * (latest - earliest) + 8).bit_length() - time_bits)
        self.origin = (earliest + latest) // 2 - (1 << time_bits + self.coarseness) // 2

    def holds(self, times: Ints) -> bool:
        """Whether these times lie strictly between the first tick, which is that of timeless rows, and the last."""
        events = times[times != TIMELESS]
        if not len(events) or self.last_tick < 7:
            return True
        first, last = ((t - self.origin) >> self.coarseness for t in (least(events), greatest(events)))
        return first > 0 and last < self.last_tick

    def keys(self, codes: Sequence[Key], count: int) -> Ints:
        """The least key that begins with each row of `codes`."""
        keys, common = None, 0
        for code, shift in zip(codes, self.shifts, strict=False):
            if isinstance(code, int):
                common |= code << shift
            elif keys is None:
                keys = code.astype(np.int64)
                keys <<= shift
            else:
                keys |= code.astype(np.int64, copy=False) << shift
        if keys is None:
            return np.full(count, common)
        if common:
            keys |= common
        return keys

    def ticks(self, times: Key) -> Key:
        if isinstance(times, int):
            return min(max((times - self.origin) >> self.coarseness, 0), self.last_tick)
        ticks = times - self.origin
        if self.coarseness:
            ticks >>= self.coarseness
        np.maximum(ticks, 0, out=ticks)
        return np.minimum(ticks, self.last_tick, out=ticks)


class Index:
    """Rows by key. It knows nothing of their state, but a merge drops those that are dead."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.runs: list[Run] = []
        self.covered = 0
        """The rows of the table before this one are in the runs."""
        self.coarse = layout.coarseness > 0
        """Whether a look-up in time may find rows outside its bounds."""

    def add(self, rows: Ints, codes: Sequence[Ints], times: Ints | None, state: Ints | None) -> None:
        """Index more rows. `state` is needed only if some rows of the table are dead."""
        keys = self.layout.keys(codes, len(rows))
        earliest, latest = TIMELESS, FOREVER
        if times is not None:
            keys |= self.layout.ticks(times)
            earliest, latest = least(times), greatest(times)
            self.coarse |= earliest == TIMELESS
        if not is_sorted(keys):
            order = ordering(keys)
            keys, rows = keys.take(order), rows.take(order)
        run = Run(keys, rows.astype(np.int32), earliest, latest)
        while self.runs and len(self.runs[-1].keys) <= max(_LIKE_SIZE * len(run.keys), _SMALL_RUN):
            run = _merge(self.runs.pop(), run, state)
        if len(run.keys):
            self.runs.append(run)

    def renumber(self, rows: Ints) -> None:
        """Call row `i` `rows[i]`, and drop it if that is negative."""
        runs = [_keep(run._replace(rows=rows[run.rows]), where(rows[run.rows] >= 0)) for run in self.runs]
        self.runs = [run for run in runs if len(run.keys)]
        self.covered = int(np.count_nonzero(rows[: self.covered] >= 0))

    def search(self, codes: Sequence[Key], count: int, during: tuple[Key, Key] | None) -> list[Spans]:
        """Where each run has the keys that begin with `codes`, and end in a time `during` two closed bounds."""
        layout, runs = self.layout, self.runs
        keys = layout.keys(codes, count)
        if during is None:
            first, stop = keys, keys + (1 << layout.shifts[len(codes) - 1])
        else:
            earliest = during[0] if isinstance(during[0], int) else least(during[0])
            latest = during[1] if isinstance(during[1], int) else greatest(during[1])
            runs = [run for run in runs if run.latest >= earliest and run.earliest <= latest]
            if not runs:
                return []
            first = keys | layout.ticks(during[0])
            stop = np.maximum(keys + (layout.ticks(during[1]) + 1), first)
        if count < _MANY_PROBES:
            # Side by side, a probe's two bounds take the same way down a run, and the second finds it in the cache.
            bounds = np.empty(2 * count, np.int64)
            bounds[::2], bounds[1::2] = first, stop
            return [spans for run in runs if (spans := _search_few(run, bounds))]
        # Probes in order find their way through a run in the cache.
        order = None if is_sorted(first) else ordering(first, roughly=True)
        if order is not None:
            first, stop = first.take(order), stop.take(order)
        return [spans for run in runs if (spans := _search_many(run, first, stop, order))]


def _search_few(run: Run, bounds: Ints) -> Spans | None:
    places = run.keys.searchsorted(bounds)
    starts = places[::2]
    counts = places[1::2] - starts
    hits = counts.nonzero()[0]
    return Spans(run.rows, hits, starts[hits], counts[hits]) if len(hits) else None


def _search_many(run: Run, first: Ints, stop: Ints, order: Ints | None) -> Spans | None:
    """Most probes find no row or one, so the end of a span is searched for only past its second row."""
    keys = run.keys
    starts = keys[:-1].searchsorted(first)
    found = keys.take(starts)
    hits = where((found < stop) & (found >= first))
    if not len(hits):
        return None
    starts, stop = starts.take(hits), stop.take(hits)
    counts = np.ones(len(hits), np.int64)
    longer = where(keys.take(starts + 1, mode="clip") < stop)
    counts[longer] = keys.searchsorted(stop.take(longer)) - starts.take(longer)
    return Spans(run.rows, hits if order is None else order.take(hits), starts, counts)


def _merge(older: Run, newer: Run, state: Ints | None) -> Run:
    keys = np.concatenate((older.keys, newer.keys))
    order = keys.argsort(kind="stable")  # Timsort, which finds the two sorted halves.
    rows = np.concatenate((older.rows, newer.rows)).take(order)
    run = Run(keys.take(order), rows, min(older.earliest, newer.earliest), max(older.latest, newer.latest))
    return run if state is None else _keep(run, state.take(rows).nonzero()[0])


def _keep(run: Run, positions: Ints) -> Run:
    if len(positions) == len(run.keys):
        return run
    return run._replace(keys=run.keys.take(positions), rows=run.rows.take(positions))


def _extent(times: Ints | None) -> tuple[int, int]:
    events = () if times is None else times[times != TIMELESS]
    return (int(np.min(events)), int(np.max(events))) if len(events) else (0, 0)
