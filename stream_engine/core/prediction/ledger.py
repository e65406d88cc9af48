"""The life of predictions, from their first match to their seal.

          a given event or value
(new) -> open <---------------> fulfilled      and from either, with the last match gone: retracted
          |  the watermark passes t* + horizon
          v
       expired

A prediction is a row: its two nodes, or its node and `NONE`, at the time t*. Its mark has its status and its rule.
"""

from typing import Any, Final, final

from mypy_extensions import i64

from stream_engine.arrays import TIMELESS
from stream_engine.core.matching.clauses import Witness
from stream_engine.core.matching.search import Search, Target
from stream_engine.core.prediction.outcomes import Outcome, Scoring
from stream_engine.core.prediction.shares import Share, rule_hash
from stream_engine.core.store.agenda import Agenda
from stream_engine.core.store.columns import Longs, Stack
from stream_engine.core.store.index import link_key
from stream_engine.core.store.rows import FRESH, NOW
from stream_engine.core.store.store import Store
from stream_engine.core.store.symbols import NONE, UNKNOWN
from stream_engine.formats.messages.results import ATTRIBUTE, LINK, Block
from stream_engine.language.predicted import predicted
from stream_engine.language.syntax import PredictRule
from stream_engine.language.traversal import named_nodes

FULFILLED: Final = 32
TOLD: Final = 64
"""Subscribers have heard of it."""
TOLD_FULFILLED: Final = 128
SEALED: Final = 256
RULE: Final = 512
"""A mark has the number of the rule, plus one, times this."""


@final
class Book:
    """What the predictions of one graph share."""

    def __init__(self, store: Store, share: Share) -> None:
        self.store: Final = store
        self.share: Final[Any] = share if share.count > 1 else None
        self.to_report: Final[list[Any]] = []
        self.seals: Final = Agenda()
        self.matches: Final = Stack()
        """The matches of the predictions that this batch has issued, end to end."""
        self.batch_start: i64 = 1
        self.message_start: i64 = 1
        """Where this batch's matches start, and this message's, counted over all batches."""

    def begin_message(self) -> None:
        self.message_start = self.batch_start + self.matches.size

    def end_batch(self) -> None:
        self.batch_start += self.matches.size
        self.begin_message()
        self.matches.clear()
        self.to_report.clear()


@final
class Ledger:
    """The predictions by the rules of one horizon whose outcomes hang on the same tables, or the same model."""

    def __init__(self, store: Store, number: i64, outcome: Outcome, horizon_ms: i64) -> None:
        self.number: Final = number
        self.outcome: Final = outcome
        """That of its first rule."""
        self.horizon_ms: Final = horizon_ms
        self.table: Final = store.new_table(UNKNOWN)
        self.match_at: Final = Longs()
        """Where each row's match lies. That of a row from an earlier batch is before the book's `batch_start`."""


@final
class Predictions(Target):
    """The unsealed predictions of one rule."""

    def __init__(self, book: Book, ledger: Ledger, number: i64, rule: PredictRule, outcome: Outcome) -> None:
        super().__init__(ledger.table, book.to_report)
        self.order = number
        self.book: Final = book
        self.ledger: Final = ledger
        self.rule: Final = rule
        self.outcome: Final = outcome
        self.unasked: Final = Stack()
        """The rows that its model has yet to be asked about."""
        says = predicted(rule)
        self._name: Final[str] = says.name
        self._value: Final[object] = says.constant.value if says.constant else None
        self._is_link: Final[bool] = says.is_link
        self._has_two_nodes: Final[bool] = says.has_two_nodes
        self._hash: Final = rule_hash(rule.name)
        self._variables: Final = named_nodes(rule.pattern)
        self.floor_ms: i64 = TIMELESS
        """Triggers before this were sealed under an earlier form of the rule, and stay so."""
        self.since_ms: i64 = TIMELESS
        """The watermark at which the rule came into force."""
        self.expired: i64 = 0
        self.fulfilled: i64 = 0

    def locate(self, search: Search) -> i64:
        table, src, dst, at_ms = self.table, search.codes[search.head[0]], self._dst(search), search.low_ms
        row = table.by_link.seek(link_key(src, dst), at_ms)
        while row and table.times[row] == at_ms:
            if table.src(row) == src and table.dst(row) == dst and table.mark(row) // RULE == self.order + 1:
                return row
            row = table.by_link.older(row)
        return 0

    def admit(self, search: Search, row: i64, rank: i64) -> None:
        book, match_at = self.book, self.ledger.match_at
        row = row or self.add(search.codes[search.head[0]], self._dst(search), search.low_ms, 0)
        match_at[row] = book.batch_start + book.matches.size
        for at in range(search.witness.size):
            book.matches.push(search.codes[search.witness[at]])
        self.table.raise_row(row)
        self.restate(row)

    def add(self, src: i64, dst: i64, at_ms: i64, status: i64) -> i64:
        ledger = self.ledger
        row = self.table.add_edge(src, dst, (self.order + 1) * RULE + status, at_ms, None, 0)
        if ledger.match_at.size() != self.table.capacity:
            ledger.match_at.resize(self.table.capacity)
        self.book.seals.add(ledger.number, at_ms + ledger.horizon_ms)
        return row

    def dismiss(self, row: i64) -> None:
        self.table.lower_row(row)
        if self.table.mark(row) & TOLD:  # Any other was touched when this batch admitted it.
            self.touch(row)

    def load(self, search: Search, row: i64) -> bool:
        search.low_ms = search.high_ms = self.table.times[row]
        if self._has_two_nodes:
            return search.bind_ends(self.table.src(row), self.table.dst(row))
        search.codes[search.head[0]] = self.table.src(row)
        return True

    def owns(self, search: Search) -> bool:
        share = self.book.share
        return search.low_ms >= self.floor_ms and (share is None or bool(share.owns(self._hash, search.low_ms)))

    def is_unsettled(self, row: i64) -> bool:
        return self.table.mark(row) & FRESH != 0

    def hear(self, search: Search, row: i64) -> None:
        """The first record shows the least of the matches that the prediction was issued with."""
        if self.is_unsettled(row):
            matches, start = self.book.matches, self.ledger.match_at[row] - self.book.batch_start
            if search.compare_witness(matches, start, search.witness.size) < 0:
                for at in range(search.witness.size):
                    matches.column[start + at] = search.codes[search.witness[at]]

    def is_safe(self, row: i64) -> bool:
        """An attribute prediction from an earlier message stands while it has come true."""
        is_old = self.ledger.match_at[row] < self.book.message_start
        return not self._is_link and is_old and self.table.mark(row) & FULFILLED != 0

    def restate(self, row: i64) -> None:
        """Work out whether a prediction has come true. For that of a model, `ask` does so."""
        if isinstance(self.outcome, Scoring):
            self.unasked.push(row)
            self.touch(row)
        else:
            self._judge(row)

    def ask(self, scoring: Scoring, most: int) -> None:
        table, rows = self.table, self.unasked
        for at in range(rows.size):
            scoring.want(table.src(rows[at]), table.dst(rows[at]), table.times[rows[at]])
        scoring.ask(most)
        for at in range(rows.size):
            self._judge(rows[at])
        rows.clear()

    def _judge(self, row: i64) -> None:
        table = self.table
        is_true = self.outcome.holds(table.src(row), table.dst(row), table.times[row])
        table.set_mark(row, table.mark(row) | FULFILLED if is_true else table.mark(row) & ~FULFILLED)
        self.touch(row)

    def seal(self, row: i64) -> None:
        mark = self.table.mark(row)
        self.table.set_mark(row, mark | SEALED)
        if mark & FULFILLED:
            self.fulfilled += 1
        else:
            self.expired += 1
        self.dismiss(row)

    def report(self, blocks: list[Block]) -> None:
        """Add the net change of the batch. A prediction's first record comes before any other."""
        table, book, names = self.table, self.book, self.book.store.names.names
        first, reopened = self.block("open", True), self.block("open", False)
        fulfilled, expired = self.block("fulfilled", False), self.block("expired", False)
        retracted = self.block("retracted", False)
        previous: i64 = 0
        for number in table.in_order(self.touched, False):
            row: i64 = number
            if row == previous:
                continue
            previous, mark = row, table.mark(row)
            if not mark & (NOW | SEALED):
                if mark & TOLD:
                    self.begin(retracted, row)
                continue
            if not mark & TOLD:
                self.begin(first, row)
                start = self.ledger.match_at[row] - book.batch_start
                for at in range(start, start + len(self._variables)):
                    first.cells.append(names[book.matches[at]])
            if mark & FULFILLED:
                if not mark & TOLD_FULFILLED:
                    self._conclude(fulfilled, row, first)
            elif mark & SEALED:
                self._conclude(expired, row, first)
            elif mark & TOLD_FULFILLED:
                self.begin(reopened, row)
            table.set_mark(row, mark & ~TOLD_FULFILLED | TOLD | (TOLD_FULFILLED if mark & FULFILLED else 0))
        blocks.extend([block for block in (first, reopened, fulfilled, expired, retracted) if block.size])

    def current(self, rows: Stack, blocks: list[Block]) -> None:
        """Add the records that would announce these rows."""
        witness, ordered, names = Witness(), self.table.in_order(rows, False), self.book.store.names.names
        matched, safe, fulfilled = self.block("open", True), self.block("open", False), self.block("fulfilled", False)
        witness.rehearse(self, ordered)
        for row in ordered:
            if witness.find(self, row) is None:
                self.begin(safe, row)
            else:
                self.begin(matched, row)
                matched.cells.extend([names[witness.nodes[at]] for at in range(witness.nodes.size)])
            if self.table.mark(row) & FULFILLED:
                self.begin(fulfilled, row)
        blocks.extend([block for block in (matched, safe, fulfilled) if block.size])

    def block(self, status: str, has_match: bool) -> Block:
        block = Block("prediction", status, LINK if self._is_link else ATTRIBUTE, self._name)
        block.prediction, block.variables = self.rule, self._variables if has_match else None
        return block

    def begin(self, block: Block, row: i64) -> None:
        table, names = self.table, self.book.store.names.names
        block.add(names[table.src(row)], names[table.dst(row)] if self._has_two_nodes else self._value)
        block.cells.append(table.times[row])

    def _conclude(self, outcomes: Block, row: i64, first: Block) -> None:
        """Add an outcome. A prediction that is news too has just been added to the `first` records."""
        self.begin(outcomes, row)
        outcomes.follow(None if self.table.mark(row) & TOLD else first)

    def _dst(self, search: Search) -> i64:
        if self._has_two_nodes:
            return search.codes[search.head[1]]
        return NONE
