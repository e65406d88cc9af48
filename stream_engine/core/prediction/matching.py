"""Δ-matching: keep the results of the unsealed triggers up to date.

A new trigger is matched in full. Any other change can matter only to triggers that were there before it, and is
followed from where it enters a rule out to those. In a stream that arrives in order, few changes reach any.
"""

from typing import Final, final

from mypy_extensions import i64

from stream_engine.arrays import FOREVER, TIMELESS
from stream_engine.core.matching.clauses import Clause
from stream_engine.core.matching.goals import Quota
from stream_engine.core.matching.layers import Layer
from stream_engine.core.matching.search import EARLIEST, Context
from stream_engine.core.prediction.ledger import RULE, Book, Ledger, Predictions
from stream_engine.core.prediction.outcomes import Scoring
from stream_engine.core.prediction.shares import Share
from stream_engine.core.store.index import BY_DST, BY_SRC, BY_TIME, link_key
from stream_engine.core.store.rows import ANY_RANK, FRESH, GONE, NOW, OLD, RANK
from stream_engine.core.store.symbols import NONE
from stream_engine.core.store.table import Table


@final
class Moment:
    """The watermark, and the time of the latest event."""

    def __init__(self) -> None:
        self.watermark_ms: i64 = TIMELESS
        self.latest_ms: i64 = TIMELESS


class DeltaMatcher(Layer):
    """Rules with a trigger. `before` is the moment after the last step, and `now` that of this one."""

    def __init__(
        self,
        context: Context,
        clauses: list[Clause],
        added: Quota,
        held: Quota,
        share: Share,
        moments: tuple[Moment, Moment],
    ) -> None:
        super().__init__(context, clauses, added, held)
        self.before: Final = moments[0]
        self.now: Final = moments[1]
        self.start_ms: Final[i64] = max(share.start_ms, EARLIEST)
        self.stop_ms: Final[i64] = share.stop_ms
        self._waiting: Final = [clause for clause in clauses if clause.wait_ms]

    def match(self) -> None:
        """Follow one step's changes, and match the triggers whose wait it has ended."""
        super().update()
        if self.now.watermark_ms != self.before.watermark_ms:
            for clause in self._waiting:
                self._end_waits(clause)

    def opens(self, clause: Clause, for_new_triggers: bool) -> bool:
        """The triggers that were unsealed before the step, and that have no more to wait for."""
        search, moment = clause.search, self.now if for_new_triggers else self.before
        search.low_ms = max(self.before.watermark_ms - clause.horizon_ms, max(self.start_ms, clause.from_ms))
        search.high_ms = min(moment.latest_ms, self.stop_ms - 1)
        if clause.wait_ms:
            search.high_ms = min(search.high_ms, moment.watermark_ms - clause.wait_ms - 1)
        return search.low_ms <= search.high_ms

    def _end_waits(self, clause: Clause) -> None:
        """Match the old events that the watermark has just made into triggers."""
        if not self.opens(clause, True):
            return
        search, site = clause.look(NOW, NOW, ANY_RANK), clause.sites[0]
        search.goal, search.low_ms = self.gain, max(search.low_ms, self.before.watermark_ms - clause.wait_ms)
        for is_rehearsing in (True, False) if clause.has_models else (False,):
            self.context.is_rehearsing = is_rehearsing
            for table in site.tables:
                index = table.index(BY_TIME)
                row = index.seek(0, search.high_ms)
                while row and table.times[row] >= search.low_ms:
                    if table.mark(row) & OLD:
                        site.enter(table, row, True)
                    row = index.older(row)


@final
class PredictionMatcher(DeltaMatcher):
    """`rules` has the targets in order."""

    def __init__(
        self,
        context: Context,
        clauses: list[Clause],
        added: Quota,
        held: Quota,
        book: Book,
        rules: list[Predictions],
        share: Share,
        moments: tuple[Moment, Moment],
    ) -> None:
        super().__init__(context, clauses, added, held, share, moments)
        self.book: Final = book
        self.rules: Final = rules
        self._ledgers: Final = list({rule.ledger.number: rule.ledger for rule in rules}.values())
        self._about: Final[list[list[Ledger]]] = [[] for _ in self.store.tables]
        self._scored: Final = [rule for rule in rules if isinstance(rule.outcome, Scoring)]
        self._following: Final[list[tuple[Ledger, Scoring]]] = []
        for ledger in self._ledgers:
            outcome = ledger.outcome
            if not isinstance(outcome, Scoring):
                self._about[outcome.subject.number].append(ledger)
            elif outcome.oracle.reads:
                self._following.append((ledger, outcome))
            if outcome.other is not None and outcome.other is not outcome.subject:
                self._about[outcome.other.number].append(ledger)

    def update(self) -> None:
        """Follow one step's changes, and seal what the watermark has passed."""
        if self.gain.held.count:
            self._restate()
        self.match()
        for rule in self._scored:
            if rule.unasked.size and isinstance(rule.outcome, Scoring):
                rule.ask(rule.outcome, self.context.row_budget)
        self.seal()

    def seal(self) -> None:
        watermark_ms, seals = self.now.watermark_ms, self.book.seals
        while (number := seals.take(watermark_ms)) >= 0:
            ledger = self._ledgers[number]
            table, index = ledger.table, ledger.table.index(BY_TIME)
            while (row := index.oldest) and table.times[row] + ledger.horizon_ms < watermark_ms:
                self.context.spend(1, None)
                if table.mark(row) & NOW:
                    self.rule_of(table, row).seal(row)
                    self.gain.held.count -= 1
                table.unclock(row)
            if row:
                seals.add(number, table.times[row] + ledger.horizon_ms)

    def rule_of(self, table: Table, row: i64) -> Predictions:
        return self.rules[table.mark(row) // RULE - 1]

    def _restate(self) -> None:
        """Look again at the outcomes that this step's given events and values bear on, or its changes to a model."""
        for ledger, scoring in self._following:
            for node in scoring.oracle.affected():
                self._restate_at(ledger, BY_SRC, node)
                self._restate_at(ledger, BY_DST, node)
        changed = self.store.changed
        for position in range(i64(len(changed))):
            table = changed[position]
            if table.number < len(self._about):
                for ledger in self._about[table.number]:
                    for at in range(table.changed.size):
                        row = table.changed[at]
                        if table.mark(row) & (FRESH | GONE) and table.mark(row) < RANK:
                            self._answer(ledger, table, row)

    def _answer(self, ledger: Ledger, given: Table, answer: i64) -> None:
        table, outcome, t_ms = ledger.table, ledger.outcome, given.time(answer)
        src, dst, latest_ms = given.src(answer), given.dst(answer), t_ms
        if outcome.other is not None:
            if given is outcome.subject:
                self._restate_at(ledger, BY_SRC, src)
            if given is outcome.other:
                self._restate_at(ledger, BY_DST, src)
            return
        if given.symbols is not None:
            dst, latest_ms = NONE, FOREVER
        row = table.by_link.seek(link_key(src, dst), latest_ms)
        while row and table.times[row] >= t_ms - ledger.horizon_ms:
            if table.src(row) == src and table.dst(row) == dst and table.mark(row) & NOW:
                self._restate_row(ledger, row)
            row = table.by_link.older(row)

    def _restate_at(self, ledger: Ledger, end: i64, node: i64) -> None:
        table, index = ledger.table, ledger.table.index(end)
        row = index.head(node)
        while row:
            if (table.src(row) if end == BY_SRC else table.dst(row)) == node and table.mark(row) & NOW:
                self._restate_row(ledger, row)
            row = index.older(row)

    def _restate_row(self, ledger: Ledger, row: i64) -> None:
        """A prediction of an attribute that changes is suspect too, as it may have stood only by having come true."""
        self.context.spend(1, None)
        rule = self.rule_of(ledger.table, row)
        rule.restate(row)
        if ledger.outcome.subject.symbols is not None:
            self.doubt.suspect(rule, row)
