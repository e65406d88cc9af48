"""The answer to a look-up, before it is expanded: its size is known, and it can be capped or cut in pieces."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stream_engine.arrays import NO_ROWS, Bools, Ints, concat, distinct, expand_ranges, where

_FEW, _MANY = 4096, 4_000_000


class Spans(NamedTuple):
    """Probe number `probes[i]` has the `counts[i]` candidates that begin at `rows[starts[i]]`: one at least."""

    rows: Ints
    probes: Ints
    starts: Ints
    counts: Ints


class Recheck(NamedTuple):
    """Each probe's exact bounds in time, where the keys of an index are coarser."""

    times: Ints
    low: Ints
    high: Ints


class Candidates:
    """The rows that may answer each probe. `state` is the state column of their table."""

    __slots__ = ("_sizes", "recheck", "spans", "state", "total")

    def __init__(self, spans: list[Spans], state: Ints | None = None, recheck: Recheck | None = None) -> None:
        self.spans, self.state, self.recheck = spans, state, recheck
        self._sizes = [int(np.add.reduce(part.counts)) for part in spans]
        self.total = sum(self._sizes)

    @classmethod
    def pairs(cls, probes: Ints, rows: Ints) -> "Candidates":
        return cls([Spans(rows, probes, np.arange(len(rows)), np.ones(len(rows), np.int64))])

    @classmethod
    def product(cls, probes: int, rows: Ints) -> "Candidates":
        return cls.ranges(rows, np.zeros(probes, np.int64), np.full(probes, len(rows)))

    @classmethod
    def ranges(cls, rows: Ints, starts: Ints, stops: Ints) -> "Candidates":
        """Probe `i` has `rows[starts[i] : stops[i]]`."""
        probes = where(stops > starts)
        return cls([Spans(rows, probes, starts[probes], (stops - starts)[probes])])

    @classmethod
    def equal(cls, rows: Ints, keys: Ints, wanted: Ints) -> "Candidates":
        """Probe `i` has the rows whose key is `wanted[i]`. `keys` are in order."""
        return cls.ranges(rows, keys.searchsorted(wanted), keys.searchsorted(wanted, "right"))

    def expand(self, view: int = -1) -> tuple[Ints, Ints]:
        """The pairs of a probe and a row that answers it and is in `view`, in no order that one may rely on."""
        if not self.total:
            return NO_ROWS, NO_ROWS
        all_probes, all_rows = [], []
        for (rows, probes, starts, counts), size in zip(self.spans, self._sizes, strict=True):
            one_each = size == len(counts)
            all_probes.append(probes if one_each else probes.repeat(counts))
            all_rows.append(rows.take(starts if one_each else expand_ranges(starts, counts)))
        probes, rows = concat(all_probes), concat(all_rows).astype(np.int64, copy=False)
        if self.state is None:
            return probes, rows
        visible = self.state.take(rows) & view
        if self.recheck:
            times = self.recheck.times.take(rows)
            visible *= (times >= self.recheck.low.take(probes)) & (times <= self.recheck.high.take(probes))
        kept = visible.nonzero()[0]
        return (probes, rows) if len(kept) == len(rows) else (probes.take(kept), rows.take(kept))

    def distinct_rows(self, view: int) -> Ints:
        """The rows in `view` that answer any probe. However many probes share a row, memory stays bounded."""
        if self.total <= _MANY:
            return distinct(self.expand(view)[1])
        rows = NO_ROWS
        for piece in self.pieces(_MANY):
            rows = distinct(concat([rows, piece.expand(view)[1]]))
        return rows

    def mark_answered(self, view: int, answered: Bools) -> None:
        """Set `answered` for the probes that have a row in `view`. A hub costs no more than its first such row."""
        pending, cap = self, 1
        while pending.total > _FEW and any(part.counts.max(initial=0) > cap for part in pending.spans):
            answered[pending.capped(cap)[0].expand(view)[0]] = True
            pending = pending.without(answered)
            cap *= 16
        answered[pending.expand(view)[0]] = True

    def without(self, probes: Bools) -> "Candidates":
        return self._with([_select(part, where(~probes[part.probes])) for part in self.spans])

    def per_probe(self, probes: int) -> Ints:
        counts = np.zeros(probes, np.int64)
        for part in self.spans:
            np.add.at(counts, part.probes, part.counts)
        return counts

    def capped(self, cap: int) -> tuple["Candidates", Ints]:
        """At most `cap` candidates from each span, and the probes that lost some."""
        cut = concat([part.probes[part.counts > cap] for part in self.spans])
        return self._with([part._replace(counts=np.minimum(part.counts, cap)) for part in self.spans]), cut

    def renumbered(self, probes: Ints) -> "Candidates":
        """The same candidates, with probe `i` called `probes[i]`. Not for look-ups in time."""
        return self._with([part._replace(probes=probes[part.probes]) for part in self.spans])

    def pieces(self, budget: int) -> Iterator["Candidates"]:
        """The same candidates, at most `budget` at a time."""
        for part in self.spans:
            ends = part.counts.cumsum()
            begins = ends - part.counts
            for start in range(0, int(ends[-1]) if len(ends) else 0, budget):
                inside = slice(ends.searchsorted(start, "right"), begins.searchsorted(start + budget))
                skipped = np.maximum(start - begins[inside], 0)
                counts = np.minimum(ends[inside], start + budget) - begins[inside] - skipped
                yield self._with([Spans(part.rows, part.probes[inside], part.starts[inside] + skipped, counts)])

    def _with(self, spans: list[Spans]) -> "Candidates":
        return Candidates(spans, self.state, self.recheck)


def _select(spans: Spans, positions: Ints) -> Spans:
    return Spans(spans.rows, spans.probes[positions], spans.starts[positions], spans.counts[positions])


NO_CANDIDATES = Candidates([])
