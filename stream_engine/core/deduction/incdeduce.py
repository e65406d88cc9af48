"""IncDeduce: keep the facts of one stratum at their least fixpoint, at the cost of what a change affects.

Every fact has a derivation from given facts, lower strata, and facts of its own stratum with a lower rank. So
facts in a cycle cannot keep each other alive, and a fact that still has such a derivation after a delete is safe,
with all that follows from it.
"""

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from stream_engine.arrays import NO_ROWS, Bools, Ints, concat, contains, distinct, mask_of, ordering, where
from stream_engine.core.deduction.derivations import Derivation, Facts
from stream_engine.core.matching.changes import Delta, Rows
from stream_engine.core.matching.clauses import PRUNE, Context
from stream_engine.core.matching.frames import ROW, Frame
from stream_engine.core.matching.search import Search
from stream_engine.core.store.graph import OUT
from stream_engine.core.store.table import ANY, NOW

_RECOMPUTE_SHARE = 0.1
"""A suspect costs several times what a fact does from scratch, so past this share of suspects, start afresh."""


class Derived(NamedTuple):
    """Rows of the facts, each with the match that derived it."""

    clause: Derivation
    rows: Ints
    matches: Frame


class Log:
    """What the strata have done in this batch, from which records get their `match`."""

    def __init__(self) -> None:
        self.derived: list[Derived] = []
        self.doubted: list[Ints] = []
        """Facts whose logged match may no longer hold."""

    def clear(self) -> None:
        self.derived, self.doubted = [], []


class Stratum:
    def __init__(self, context: Context, clauses: list[Derivation], labels: Ints, recursive: bool, log: Log) -> None:
        self._context, self._graph, self._facts = context, context.graph, context.graph.facts
        self._clauses, self.labels, self._recursive, self._log = clauses, distinct(labels), recursive, log

    def update(self, delta: Delta, uncovered: Facts | None) -> None:
        """Follow the changes of a step. `uncovered` are links that a given occurrence has stopped standing in for."""
        removed = self._retract(delta)
        if removed is None:
            self.recompute()
            return
        recent = self._rederive(uncovered) if uncovered else []
        if self._recursive or not self._context.tuning.early_checking:
            recent += self._rederive(Facts(*self._facts.take(removed, *OUT)))
        self._chase(recent + self._consequences(delta))

    def recompute(self) -> None:
        """Derive everything again. A fact that comes back keeps its row, so only the difference shows."""
        rows = self._facts.rows()
        self._remove(rows[contains(self.labels, self._facts["label"].take(rows))])
        recent = []
        for clause in self._clauses:
            recent.append(self._add(clause, clause.extend(self._seeking(clause), clause.start())))
        self._chase(recent)

    def witnesses(self, rows: Ints) -> list[Derived]:
        """A well-founded derivation for each of these facts."""
        found = []
        for clause in self._clauses:
            matches = clause.collect(self._derivations(clause, rows, witness=True), lambda frame: [frame[ROW]])
            if matches:
                found.append(Derived(clause, rows[matches[ROW]], matches))
                rows = np.delete(rows, matches[ROW])
        return found

    def _retract(self, delta: Delta) -> Ints | None:
        """Remove and return the facts that lost their last well-founded derivation. `None`: too many to go on."""
        size = sum(map(self._facts.count, self.labels.tolist()))
        allowance, removed = _RECOMPUTE_SHARE * size + self._context.tuning.slack, []
        suspects = self._suspects(delta) if size else NO_ROWS
        while len(suspects):
            allowance -= len(suspects)
            if allowance < 0 and self._recursive:
                return None
            self._doubt(suspects)
            lost = self._underivable(suspects) if self._context.tuning.early_checking else suspects
            self._facts.remove(lost)
            removed.append(lost)
            if not self._recursive or not len(lost):
                break
            suspects = self._suspects(Delta(self._graph, [], [Rows(self._facts, lost)]))
        return concat(removed)

    def _suspects(self, delta: Delta) -> Ints:
        """The standing facts that have a derivation which `delta` may have broken."""
        found = []
        for clause in self._clauses:
            search = clause.search({PRUNE: partial(self._stands, clause)})
            with clause.timed():
                for frame in clause.lost(search, delta, clause.start()):
                    found.append(self._find(clause.facts(frame), NOW)[1])
                    if len(found) > 64:
                        found = [distinct(concat(found))]
        return distinct(concat(found))

    def _underivable(self, rows: Ints) -> Ints:
        for clause in self._clauses:
            derivable = np.zeros(len(rows), np.bool_)
            with clause.timed():
                for frame in self._derivations(clause, rows, witness=False):
                    derivable[frame[ROW]] = True
            rows = rows[~derivable]
        return rows

    def _derivations(self, clause: Derivation, rows: Ints, *, witness: bool) -> Iterable[Frame]:
        """The derivations of these facts from lower ranks."""
        if not len(rows):
            return
        label, src, dst, rank = self._facts.take(rows, *OUT, "rank")
        search = clause.search(ranked=self._graph.label_mask(self.labels) if self._recursive else None)
        for frame in clause.asking(label, src, dst, rank if self._recursive else None):
            yield from clause.extend(search, frame, witness=witness)

    def _rederive(self, facts: Facts) -> list[Ints]:
        """Add those of `facts` that have any derivation."""
        recent: list[Ints] = []
        for clause in self._clauses if len(facts.src) else ():
            search = self._seeking(clause)
            asked = clause.asking(np.broadcast_to(facts.label, len(facts.src)), facts.src, facts.dst, None)
            recent.append(self._add(clause, (found for frame in asked for found in clause.extend(search, frame))))
        return recent

    def _chase(self, recent: list[Ints]) -> None:
        """Derive from the recent facts, and from what that adds, until nothing is new. Facts are finite, so it ends."""
        while self._recursive and len(rows := concat(recent)):
            recent = self._consequences(Delta(self._graph, [Rows(self._facts, rows)], []))

    def _consequences(self, delta: Delta) -> list[Ints]:
        return [
            self._add(clause, clause.gained(self._seeking(clause), delta, clause.start())) for clause in self._clauses
        ]

    def _seeking(self, clause: Derivation) -> Search:
        """A search for new facts, which gives up on a partial match whose head is known."""
        return clause.search({PRUNE: partial(self._is_new, clause)} if self._context.tuning.pruning else {})

    def _add(self, clause: Derivation, frames: Iterable[Frame]) -> Ints:
        """Add the heads of these matches that are new, at a rank above all others, and return their rows."""
        table = self._facts
        matches = clause.collect(frames, clause.identity, partial(self._is_new, clause))
        if not matches:
            return NO_ROWS
        with clause.timed():
            facts = clause.facts(matches)
            probes, rows = self._find(facts, ANY)
            unseen = ~self._is_given(facts)
            back = where(unseen.take(probes) & (table["state"].take(rows) & NOW == 0))
            unseen[probes] = False
            fresh = where(unseen)
            if not len(fresh) and not len(back):
                return NO_ROWS
            # In the order of the facts, whatever order the index gave.
            back = back.take(ordering(probes.take(back)))
            if len(fresh) < matches.size:
                matches, facts = matches.take(concat([probes[back], fresh])), facts.at(fresh)
            clause.count_results(matches, len(table))
            rank = self._graph.next_rank()
            table.revive(revived := rows[back])
            table["rank"][revived] = rank
            added = table.append(len(fresh), label=facts.label, src=facts.src, dst=facts.dst, rank=rank)
            rows = concat([revived, added]) if len(revived) else added
            self._log.derived.append(Derived(clause, rows, matches))
        return rows

    def _remove(self, rows: Ints) -> None:
        self._doubt(rows)
        self._facts.remove(rows)

    def _doubt(self, rows: Ints) -> None:
        if self._log.derived:
            self._log.doubted.append(rows)

    def _find(self, facts: Facts, view: int) -> tuple[Ints, Ints]:
        return self._facts.lookup(OUT, facts, len(facts.src)).expand(view)

    def _is_given(self, facts: Facts) -> Bools:
        if isinstance(facts.label, int) and not self._graph.edges.count(facts.label):
            return np.zeros(len(facts.src), np.bool_)
        return self._graph.is_given_plainly(*facts)

    def _stands(self, clause: Derivation, frame: Frame) -> Bools:
        return mask_of(self._find(clause.facts(frame), NOW)[0], frame.size)

    def _is_new(self, clause: Derivation, frame: Frame) -> Bools:
        return ~(self._stands(clause, frame) | self._is_given(clause.facts(frame)))
