"""Δ-matching: keep the predictions of the unsealed triggers up to date.

A new trigger is matched in full. Any other change can matter only to triggers that were there before it, and is
followed from where it enters a rule out to those. In a stream that arrives in order, few changes reach any.
"""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from stream_engine.arrays import FOREVER, NO_ROWS, TIMELESS, Bools, Ints, concat, distinct, mask_of, where
from stream_engine.core.matching.changes import GAIN, Delta, Rows
from stream_engine.core.matching.clauses import PRUNE, Context
from stream_engine.core.matching.frames import AT, ROW, Frame
from stream_engine.core.matching.search import NO_HOOKS, Hooks, Search
from stream_engine.core.prediction.ledger import FULFILLED, Issued, Ledger
from stream_engine.core.prediction.shares import Share
from stream_engine.core.prediction.tacos import OWN, Catalogue, Taco, claim
from stream_engine.core.store.graph import LABEL_IN_TIME
from stream_engine.core.store.snapshots import Snapshot
from stream_engine.core.store.table import OLD
from stream_engine.formats.messages.results import Predictions
from stream_engine.language.syntax import PredictRule


class Moment(NamedTuple):
    """Where a graph stands in time."""

    watermark_ms: int = TIMELESS
    latest_ms: int = TIMELESS
    """The time of the latest event ever inserted."""


class Predictor:
    def __init__(self, context: Context, rules: list[PredictRule], share: Share) -> None:
        self._graph, self._share = context.graph, share
        self.catalogue = Catalogue(context, rules)
        self.ledger = Ledger(context.graph, self.catalogue)
        self.since_ms = np.full(len(rules), TIMELESS)
        """For each rule, the watermark at which it came into force."""
        self._withdrawn: list[Predictions] = []

    def update(self, delta: Delta, before: Moment, now: Moment) -> None:
        """Follow one step's changes, and seal what the watermark has passed."""
        if not self.catalogue.rules:
            return
        ledger, due = self.ledger, NO_ROWS
        if len(ledger.table):
            # Old predictions come first: those that are issued and sealed in one step then never enter an index.
            revalued = ledger.about(self._graph.attributes.changed()) if self._graph.attributes.has_changed else NO_ROWS
            ledger.restate(concat([ledger.answered_by(self._graph.edges.changed()), revalued]))
            suspects = [self._suspects(clause, delta, before) for clause in self.catalogue.clauses]
            self._retract(distinct(concat([revalued, *suspects])))
            due = ledger.due(before.watermark_ms, now.watermark_ms)
        issued = concat(
            [self._issue(clause, self._gains(clause, delta, before, now), before) for clause in self.catalogue.clauses]
        )
        ledger.seal(concat([due, issued[ledger.table["until"].take(issued) < now.watermark_ms]]))

    def take_over(self, old: "Predictor", now: Moment) -> None:
        """Replace what other rules predicted by what these do, so that `report` gives the difference."""
        catalogue, table = self.catalogue, self.ledger.table
        numbers = {rule.name: number for number, rule in enumerate(catalogue.rules)}
        renumbered = np.full(len(old.catalogue.rules), -1)
        self.since_ms[:] = now.watermark_ms
        for former, rule in enumerate(old.catalogue.rules):
            if (number := numbers.get(rule.name)) is None:
                continue
            sealed_before = now.watermark_ms - old.catalogue.horizon_ms[former]
            catalogue.floor_ms[number] = max(old.catalogue.floor_ms[former], sealed_before)
            if claim(rule) == claim(catalogue.rules[number]):
                renumbered[former] = number
            if rule == catalogue.rules[number]:
                self.since_ms[number], self.ledger.outcomes[number] = old.since_ms[former], old.ledger.outcomes[former]
        columns = old.ledger.table.dump()
        kept = renumbered[columns["rule"]] >= 0
        self._withdrawn = list(old.ledger.blocks("retracted", old.ledger.table.rows()[~kept]))
        columns = {name: column[kept] for name, column in columns.items()}
        rule_numbers = renumbered[columns["rule"]]
        table.load(columns | {"rule": rule_numbers, "until": columns["t"] + catalogue.horizon_ms[rule_numbers]})
        self.ledger.seal(self.ledger.due(TIMELESS, now.watermark_ms))
        self._retract(table.rows())
        for clause in catalogue.clauses:
            if at_ms := self._old_triggers(clause, now):
                self._issue(clause, clause.extend(self._search(clause), clause.start(at_ms)), now)

    def report(self) -> list[Predictions]:
        blocks, self._withdrawn = [*self._withdrawn, *self.ledger.report()], []
        return blocks

    def current(self) -> Iterator[Predictions]:
        ledger, rows = self.ledger, self.ledger.table.rows()
        for clause, asked in self._by_clause(rows):
            matches = clause.collect(self._matches(clause, asked, witness=True), lambda frame: [frame[ROW]])
            if matches:
                yield ledger.opening(Issued(clause, asked[matches[ROW]], matches))
            yield from ledger.blocks("open", np.delete(asked, matches[ROW]) if matches else asked)
        yield from ledger.blocks("fulfilled", rows[ledger.table["status"][rows] == FULFILLED])

    def save(self, snapshot: Snapshot) -> None:
        snapshot.add_table("predictions", self.ledger.table)
        snapshot.arrays.update({name: column.copy() for name, column in self._of_rules().items()})

    def load(self, snapshot: Snapshot) -> None:
        self.ledger.table.load(snapshot.columns("predictions"))
        for name, column in self._of_rules().items():
            column[:] = snapshot.arrays[name]

    def _of_rules(self) -> dict[str, Ints]:
        columns = {"floor_ms": self.catalogue.floor_ms, "since_ms": self.since_ms, "outcomes": self.ledger.outcomes}
        return {f"rules.{name}": column for name, column in columns.items()}

    def _bounds(self, clause: Taco, before: Moment, latest_ms: int, watermark_ms: int) -> tuple[int, int] | None:
        """Bounds on the t* of this engine's triggers that were unsealed `before` and have no more to wait for."""
        horizon_ms, wait_ms = clause.timing
        low_ms = max(before.watermark_ms - horizon_ms, self._share.start_ms, TIMELESS // 2)
        high_ms = min(latest_ms, self._share.stop_ms - 1, FOREVER if wait_ms is None else watermark_ms - wait_ms - 1)
        return (low_ms, high_ms) if low_ms <= high_ms else None

    def _old_triggers(self, clause: Taco, before: Moment) -> tuple[int, int] | None:
        return self._bounds(clause, before, before.latest_ms, before.watermark_ms)

    def _suspects(self, clause: Taco, delta: Delta, before: Moment) -> Ints:
        """The predictions that have a match which `delta` may have broken."""
        found: list[Ints] = []
        if at_ms := self._old_triggers(clause, before):
            search = self._search(clause, {PRUNE: partial(self._stands, clause)})
            with clause.timed():
                for frame in clause.lost(search, delta, clause.start(at_ms)):
                    found = [distinct(concat([*found, self.ledger.find(self._columns(clause, frame))[1]]))]
        return concat(found)

    def _retract(self, suspects: Ints) -> None:
        for clause, rows in self._by_clause(suspects[~self.ledger.are_safe(suspects)]) if len(suspects) else ():
            matched = np.zeros(len(rows), np.bool_)
            with clause.timed():
                for frame in self._matches(clause, rows, witness=False):
                    matched[frame[ROW]] = True
            self.ledger.table.remove(rows[~matched])

    def _gains(self, clause: Taco, delta: Delta, before: Moment, now: Moment) -> Iterator[Frame]:
        searches = []
        if at_ms := self._bounds(clause, before, now.latest_ms, now.watermark_ms):
            triggers = [rows for rows in delta.rows(GAIN) if rows.table is self._graph.edges]
            triggers += self._done_waiting(clause, before, at_ms)
            searches += [clause.triggered(self._search(clause), rows, clause.start(at_ms)) for rows in triggers]
        if at_ms := self._old_triggers(clause, before):
            search = self._search(clause, {PRUNE: lambda frame: ~self._stands(clause, frame)})
            searches.append(clause.gained(search, delta, clause.start(at_ms)))
        return chain.from_iterable(searches)

    def _done_waiting(self, clause: Taco, before: Moment, at_ms: tuple[int, int]) -> list[Rows]:
        """The old events that the watermark has just made into triggers."""
        edges, wait_ms = self._graph.edges, clause.timing.wait_ms
        if wait_ms is None or (low_ms := max(at_ms[0], before.watermark_ms - wait_ms)) > at_ms[1]:
            return []
        labels = clause.trigger_labels()
        labels = edges.labels() if labels is None else labels
        return [Rows(edges, edges.lookup(LABEL_IN_TIME, (labels,), len(labels), (low_ms, at_ms[1])).expand(OLD)[1])]

    def _issue(self, clause: Taco, frames: Iterable[Frame], before: Moment) -> Ints:
        matches = clause.collect(frames, clause.identity, lambda frame: ~self._stands(clause, frame))
        if not matches:
            return NO_ROWS
        with clause.timed():
            maybe_known = where(matches[AT] <= before.latest_ms)
            return self.ledger.issue(clause, matches, self._columns(clause, matches), maybe_known)

    def _matches(self, clause: Taco, rows: Ints, *, witness: bool) -> Iterator[Frame]:
        asked = clause.asking(*self.ledger.table.take(rows, "rule", "src", "dst", "t"))
        return clause.extend(clause.search(), asked, witness=witness)

    def _by_clause(self, rows: Ints) -> Iterator[tuple[Taco, Ints]]:
        numbers = self.catalogue.clause.take(self.ledger.table["rule"].take(rows))
        return ((self.catalogue.clauses[number], rows[numbers == number]) for number in distinct(numbers).tolist())

    def _search(self, clause: Taco, hooks: Hooks = NO_HOOKS) -> Search:
        if self._share.count > 1 or self.catalogue.floor_ms.take(clause.rules).max() > TIMELESS:
            hooks = {**hooks, OWN: partial(self._owns, clause)}
        return clause.search(hooks)

    def _owns(self, clause: Taco, frame: Frame) -> Bools:
        rule, catalogue = clause.rule(frame), self.catalogue
        return self._share.owns(catalogue.hash.take(rule), frame[AT]) & (frame[AT] >= catalogue.floor_ms.take(rule))

    def _stands(self, clause: Taco, frame: Frame) -> Bools:
        return mask_of(self.ledger.find(self._columns(clause, frame))[0], frame.size)

    def _columns(self, clause: Taco, frame: Frame) -> list[Ints]:
        """The rule, the two ends and t* of each match's prediction."""
        src, *dst = (frame[var] for var in clause.shape.head)
        return [clause.rule(frame), src, dst[0] if dst else np.zeros(frame.size, np.int32), frame[AT]]
