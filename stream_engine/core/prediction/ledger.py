"""The life of predictions, from their first match to their seal.

          a given event or value
(new) -> open <---------------> fulfilled      and from either, with the last match gone: retracted
          |  the watermark passes t* + horizon
          v
       expired
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from stream_engine.arrays import NO_ROWS, TIMELESS, Bools, Ints, concat, distinct, where
from stream_engine.core.matching.frames import Frame
from stream_engine.core.prediction.tacos import Catalogue, Taco
from stream_engine.core.store.graph import LINK_IN_TIME, Graph
from stream_engine.core.store.symbols import NONE
from stream_engine.core.store.table import ANY, NOW, Table
from stream_engine.formats.messages.results import Matches, Predictions

UNTOLD, OPEN, FULFILLED = 0, 1, 2
"""The values of `status`, and of `told`, which is the status that subscribers last heard."""
_IDENTITY = ("rule", "src", "dst", "t")


class Issued(NamedTuple):
    """Rows of the ledger, each with its first match."""

    clause: Taco
    rows: Ints
    matches: Frame


class Ledger:
    """The unsealed predictions. `t` is t*, `until` is t* + horizon, and an attribute has `NONE` in `dst`."""

    def __init__(self, graph: Graph, catalogue: Catalogue) -> None:
        self._graph, self.catalogue = graph, catalogue
        codes, flags = ("label", "rule", "src", "dst"), ("status", "told", "sealed")
        names, rule_bits = graph.widths["src"], max(len(catalogue.rules) - 1, 1).bit_length()
        self.table = Table(
            {**dict.fromkeys(codes, np.int32), "t": np.int64, "until": np.int64, **dict.fromkeys(flags, np.int8)},
            {**graph.widths, "dst": names, "rule": lambda: rule_bits},
        )
        self.outcomes = np.zeros((len(catalogue.rules), 2), np.int64)
        """For each rule, how many of its sealed predictions expired, and how many were fulfilled."""
        self._issued: list[Issued] = []
        self._restated: list[Ints] = []

    def find(self, identities: list[Ints], view: int = NOW) -> tuple[Ints, Ints]:
        """Pairs of a position in the columns rule, source, target and t*, and the row of that prediction."""
        rule, src, dst, at_ms = identities
        return self.table.lookup(_IDENTITY, (rule, src, dst), len(rule), (at_ms, at_ms)).expand(view)

    def issue(self, clause: Taco, matches: Frame, columns: list[Ints], maybe_known: Ints) -> Ints:
        """Add the predictions of distinct matches, but for known ones, and return their rows."""
        table, catalogue, revived = self.table, self.catalogue, NO_ROWS
        probes, rows = self.find([column.take(maybe_known) for column in columns], ANY)
        if len(rows):
            # One that an earlier step of this batch retracted comes back as if it had never gone.
            revived = rows[table["state"].take(rows) & NOW == 0]
            table.revive(revived)
            self.restate(revived)
            new = np.delete(np.arange(matches.size), maybe_known[probes])
            matches, columns = matches.take(new), [column.take(new) for column in columns]
        rule, src, dst, at_ms = columns
        clause.count_results(matches, len(table))
        rows = table.append(
            matches.size,
            label=catalogue.label.take(rule),
            rule=rule,
            src=src,
            dst=dst,
            t=at_ms,
            until=at_ms + clause.timing.horizon_ms,
            status=OPEN + self._have_come_true(rule, src, dst, at_ms),
        )
        self._issued.append(Issued(clause, rows, matches))
        return concat([rows, revived]) if len(revived) else rows

    def answered_by(self, events: Ints) -> Ints:
        """The predictions of a link in whose window one of these given edges may lie."""
        edges, catalogue = self._graph.edges, self.catalogue
        label, t = edges.take(events, "label", "t")
        events = events[self.table.has_labels(label) & (t != TIMELESS)]
        if not len(events):
            return NO_ROWS
        *link, t = edges.take(events, *LINK_IN_TIME)
        during = t - catalogue.high_ms.max(), t - catalogue.low_ms.min()
        candidates = self.table.lookup(LINK_IN_TIME, link, len(events), during)
        return candidates.distinct_rows(NOW)

    def about(self, attributes: Ints) -> Ints:
        """The predictions of the same attributes of the same nodes as these rows of the given attributes."""
        label, node = self._graph.attributes.take(attributes, "label", "src")
        some = where(self.table.has_labels(label))
        return self.table.lookup(LINK_IN_TIME, (label[some], node[some]), len(some)).distinct_rows(NOW)

    def restate(self, rows: Ints) -> None:
        if len(rows):
            self.table["status"][rows] = OPEN + self._have_come_true(*self.table.take(rows, *_IDENTITY))
            self._restated.append(rows)

    def are_safe(self, rows: Ints) -> Bools:
        """Which predictions stand even without a match: those of an earlier batch whose attribute has come true."""
        rule, told, status = self.table.take(rows, "rule", "told", "status")
        safe: Bools = (self.catalogue.value.take(rule) != NONE) & (told != UNTOLD) & (status == FULFILLED)
        return safe

    def due(self, before_ms: int, now_ms: int) -> Ints:
        """The predictions whose end the watermark has just passed."""
        if now_ms == before_ms:
            return NO_ROWS
        return self.table.lookup(("until",), (), 1, (before_ms, now_ms - 1)).expand(NOW)[1]

    def seal(self, rows: Ints) -> None:
        rows = rows[self.table["state"].take(rows) & NOW != 0]
        if len(rows):
            self.table["sealed"][rows] = 1
            self.table.remove(rows)
            rule, status = self.table.take(rows, "rule", "status")
            self.outcomes += np.bincount(2 * rule + status - OPEN, minlength=self.outcomes.size).reshape(-1, 2)

    def report(self) -> Iterator[Predictions]:
        """The net change of the batch, whose steps have ended. Every first record comes before any other."""
        table, issued = self.table, self._issued
        rows = distinct(concat([table.touched(), *self._restated])) if self._restated else table.touched()
        self._issued, self._restated = [], []
        if not len(rows):
            return
        for clause, new, matches in issued:
            kept = where(self._have_stood(new))
            if len(kept):
                yield self.opening(Issued(clause, new[kept], matches.take(kept)))
        status, told, sealed = table.take(rows, "status", "told", "sealed")
        stood = self._have_stood(rows)
        is_open = stood & (status == OPEN)
        yield from self.blocks("open", rows[is_open & (told == FULFILLED) & (sealed == 0)])
        yield from self.blocks("fulfilled", rows[stood & (status == FULFILLED) & (told != FULFILLED)])
        yield from self.blocks("expired", rows[is_open & (sealed != 0)])
        yield from self.blocks("retracted", rows[~stood & (told != UNTOLD)])
        table["told"][rows] = status

    def opening(self, issued: Issued) -> Predictions:
        variables = issued.clause.shape.witness
        rule, *rest = self.table.take(issued.rows, *_IDENTITY)
        match = Matches(variables, [issued.matches[var] for var in variables])
        return Predictions("open", rule, self.catalogue.rules, rest[0], rest[1], rest[2], match)

    def blocks(self, status: Literal["open", "fulfilled", "expired", "retracted"], rows: Ints) -> Iterator[Predictions]:
        if len(rows):
            rule, src, dst, at_ms = self.table.take(rows, *_IDENTITY)
            yield Predictions(status, rule, self.catalogue.rules, src, dst, at_ms)

    def _have_stood(self, rows: Ints) -> Bools:
        """Which predictions are not retracted."""
        state, sealed = self.table.take(rows, "state", "sealed")
        return ((state & NOW) | sealed).astype(np.bool_)

    def _have_come_true(self, rule: Ints, src: Ints, dst: Ints, at_ms: Ints) -> Bools:
        graph, catalogue = self._graph, self.catalogue
        label, value = catalogue.label.take(rule), catalogue.value.take(rule)
        of_attributes = value.nonzero()[0]
        if len(of_attributes) < len(rule):
            window = at_ms + catalogue.low_ms.take(rule), at_ms + catalogue.high_ms.take(rule)
            true = graph.is_given(label, src, dst, window)
        else:
            true = np.zeros(len(rule), np.bool_)
        if len(of_attributes):
            true[of_attributes] = graph.given_values(label[of_attributes], src[of_attributes]) == value[of_attributes]
        return true
