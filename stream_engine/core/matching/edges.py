"""An edge of a pattern, as a test and as a move."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stream_engine.arrays import FOREVER, TIMELESS, Bools, Ints
from stream_engine.core.matching.atoms import Atom, Cost, Move, Reach, Source
from stream_engine.core.matching.frames import AT, AT_HIGH, AT_LOW, Frame
from stream_engine.core.matching.search import Search
from stream_engine.core.store.graph import IN, IN_IN_TIME, LABEL_IN_TIME, LINK_IN_TIME, OUT, OUT_IN_TIME
from stream_engine.core.store.index import Key
from stream_engine.core.store.table import EVER, OLD, Table


@dataclass(frozen=True)
class EdgeAtom(Atom):
    var: str
    src: str
    dst: str
    labels: tuple[int, ...]
    """A slot for each label that it may have. None at all means any."""
    directed: bool
    window: tuple[int, int] | None
    """Bounds around t*, of which the lower may be `TIMELESS`. `None` outside PREDICT rules."""
    trigger: bool = False
    guide: bool = False
    """Copied from a subpattern to lead from a change to the matches around it. It sees removed edges too."""

    @property
    def cost(self) -> Cost:
        return Cost.LOOKUP

    @property
    def reads(self) -> frozenset[str]:
        return frozenset((self.src, self.dst))

    @property
    def orientations(self) -> tuple[bool, ...]:
        return (False,) if self.directed else (False, True)

    @property
    def matches_timeless(self) -> bool:
        return self.window is None or self.window[0] == TIMELESS

    def decidable(self, bound: frozenset[str], needed: frozenset[str]) -> bool:
        return self.reads <= bound and self.var not in needed and (self.window is None or AT in bound)

    def moves(self, bound: frozenset[str], needed: frozenset[str]) -> Iterator[Move]:
        yield EdgeMove(self, bound, needed)

    def holds(self, search: Search, frame: Frame) -> Bools:
        found, view = np.zeros(frame.size, np.bool_), self.view(search)
        for candidates, table, _ in self.sources(search, frame):
            if table is search.graph.facts:
                found[search.usable(frame, *candidates.expand(view))[0]] = True
            else:
                candidates.mark_answered(view, found)
        return found

    def view(self, search: Search) -> int:
        return EVER if self.guide else OLD if self.var in search.old_edges else search.view

    def during(self, earliest_at: Key, latest_at: Key) -> tuple[Key, Key]:
        """The times that it may have, for bounds on t*."""
        assert self.window
        low, high = self.window
        return TIMELESS if low == TIMELESS else earliest_at + low, latest_at + high

    def sources(self, search: Search, frame: Frame) -> list[Source]:
        graph, columns, sources = search.graph, frame.columns, []
        during = None
        if self.window:
            during = self.during(frame[AT], frame[AT]) if AT in frame else self.during(frame[AT_LOW], frame[AT_HIGH])
        labels: list[Key | None] = [search.parameter(slot, frame) for slot in self.labels]
        old_only = self.var in search.old_edges
        tables = [(graph.edges, labels or [None])]
        if self.matches_timeless and len(graph.facts):
            held = graph.facts.labels() if not labels else None
            tables.append((graph.facts, labels if held is None else held[~graph.is_attribute(held)].tolist()))
        for table, codes in tables:
            for label in codes:
                if (isinstance(label, int) and not table.count(label)) or (old_only and not table.has_old_rows):
                    continue
                for flipped in self.orientations:
                    src, dst = (self.dst, self.src) if flipped else (self.src, self.dst)
                    ends = columns.get(src), columns.get(dst)
                    by, key, times = _access(table is graph.facts, label, *ends, during)
                    candidates = table.lookup(by, key, frame.size, times)
                    if candidates.total:
                        sources.append(Source(candidates, table, flipped))
        return sources


def _access(
    deduced: bool, label: Key | None, src: Ints | None, dst: Ints | None, during: tuple[Key, Key] | None
) -> tuple[tuple[str, ...], list[Key], tuple[Key, Key] | None]:
    """The index, the key and the times with which to find an edge of which so much is known."""
    key = [code for code in (label, src, dst) if code is not None]
    if deduced:
        return IN if src is None and dst is not None else OUT, key, None
    by: tuple[str, ...]
    if not key:
        return ("t",), key, during or (TIMELESS, FOREVER)
    if dst is not None:
        by = IN_IN_TIME if src is None else LINK_IN_TIME
    elif during is None:
        by = LINK_IN_TIME
    else:
        by = LABEL_IN_TIME if src is None else OUT_IN_TIME
    return by[1:] if label is None else by, key, during


class EdgeMove(Move):
    settles = True

    def __init__(self, edge: EdgeAtom, bound: frozenset[str], needed: frozenset[str]) -> None:
        self.edge = edge
        self.binds = (edge.reads | (needed & {edge.var}) | ({AT} if edge.trigger else set())) - bound
        if edge.reads <= bound:
            self.reach = Reach.LINK
        elif edge.reads & bound:
            self.reach = Reach.NEIGHBOURS if edge.matches_timeless else Reach.WINDOW
        else:
            self.reach = Reach.ALL_EDGES

    def probe(self, search: Search, frame: Frame) -> list[Source]:
        return self.edge.sources(search, frame)

    def join(self, search: Search, frame: Frame, source: Source) -> Frame:
        assert source.table is not None
        probes, rows = source.candidates.expand(self.edge.view(search))
        if source.table is search.graph.facts:
            probes, rows = search.usable(frame, probes, rows)
        return self.bind(search, frame.take(probes), source.table, rows, source.flipped)

    def bind(self, search: Search, frame: Frame, table: Table, rows: Ints, flipped: bool) -> Frame:
        """Let the edge be `rows[i]` in row `i` of `frame`, which is changed in place."""
        edge, columns, given = self.edge, frame.columns, table is search.graph.edges
        if edge.src in self.binds:
            columns[edge.src] = table["dst" if flipped else "src"].take(rows)
        if edge.dst in self.binds:
            columns[edge.dst] = table["src" if flipped else "dst"].take(rows)
        if edge.var in self.binds:
            columns[edge.var] = rows if given else ~rows
        if edge.window and given and AT not in columns:
            t, (low, high) = table["t"].take(rows), edge.window
            if edge.trigger:
                columns[AT] = t
                del columns[AT_LOW], columns[AT_HIGH]
            else:
                columns[AT_LOW] = np.maximum(columns[AT_LOW], t - high)
                if low != TIMELESS:
                    columns[AT_HIGH] = np.minimum(columns[AT_HIGH], t - low)
        if edge.src == edge.dst and edge.src in self.binds:
            return frame.where(table["src"].take(rows) == table["dst"].take(rows))
        return frame
