"""All the PREDICT rules of one graph, as a layer."""

from collections.abc import Container, Mapping
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from stream_engine.arrays import FOREVER, TIMELESS, Ints, concat, grouped
from stream_engine.core.matching.goals import Quota
from stream_engine.core.matching.grouping import Aim, clauses_of, enlist
from stream_engine.core.matching.search import NO_LAYER, Context
from stream_engine.core.prediction.ledger import FULFILLED, RULE, TOLD, TOLD_FULFILLED, Book, Ledger, Predictions
from stream_engine.core.prediction.matching import Moment, PredictionMatcher
from stream_engine.core.prediction.outcomes import Happening, Outcome, Passing, Scoring
from stream_engine.core.prediction.shares import Share
from stream_engine.core.store.columns import Stack
from stream_engine.core.store.rows import NOW
from stream_engine.core.store.store import attribute_label
from stream_engine.formats.messages.results import Block
from stream_engine.language.coverage import FREE, Hold
from stream_engine.language.lowering import lowered
from stream_engine.language.predicted import predicted
from stream_engine.language.syntax import PredictRule
from stream_engine.language.timing import horizon_ms
from stream_engine.machine import stretches


class Unsealed(NamedTuple):
    """Predictions as columns. `rule` is a position among the PREDICT rules. With one node, `dst` is `NONE`."""

    rule: Ints
    src: Ints
    dst: Ints
    at_ms: Ints
    is_fulfilled: Ints


class Predictor:
    def __init__(
        self,
        context: Context,
        rules: list[PredictRule],
        holds: Mapping[str, Hold],
        added: Quota,
        max_facts: int,
        share: Share,
        moments: tuple[Moment, Moment],
    ) -> None:
        store, self._now, self._holds = context.store, moments[1], holds
        self.book, self.held = Book(store, share), Quota(max_facts, "max_facts", "results held at once")
        self._ledgers: dict[object, Ledger] = {}
        self._withdrawn: list[Block] = []
        self.rules: list[Predictions] = []
        for number, rule in enumerate(rules):
            outcome, says = _outcome(context, rule), predicted(rule)
            key = outcome.subject.number, says.other, says.model, horizon_ms(rule)
            if key not in self._ledgers:
                self._ledgers[key] = Ledger(store, len(self._ledgers), outcome, horizon_ms(rule))
            self.rules.append(Predictions(self.book, self._ledgers[key], number, rule, outcome))
        aims = (
            Aim(one.rule, one.order, lowered(one.rule).heads[0], one, holds.get(one.rule.name, FREE))
            for one in self.rules
        )
        clauses = clauses_of(context, NO_LAYER, aims, is_shared=share.count > 1)
        self.layer = PredictionMatcher(context, clauses, added, self.held, self.book, self.rules, share, moments)

    def unsealed(self) -> Unsealed:
        parts = [np.empty((0, 4), np.int64)]
        for table in (ledger.table for ledger in self._ledgers.values()):
            cells = np.column_stack([table.columns(), table.time_column()])
            parts.append(cells[cells[:, 2] & NOW != 0])
        src, dst, mark, at_ms = np.concatenate(parts).T
        return Unsealed(mark // RULE - 1, src, dst, at_ms, mark // FULFILLED % 2)

    def take_up(self, unsealed: Unsealed) -> None:
        """Let predictions stand that have been reported."""
        order = unsealed.at_ms.argsort()
        for stretch in stretches(len(order)):
            rows = np.column_stack([column[order[stretch]] for column in unsealed])
            for number, src, dst, at_ms, is_fulfilled in rows.tolist():
                rule = self.rules[number]
                rule.table.raise_row(rule.add(src, dst, at_ms, TOLD + is_fulfilled * (FULFILLED | TOLD_FULFILLED)))
        self.held.count += len(unsealed.rule)
        self.book.store.end_step()

    def take_over(self, former: "Predictor", kept: Container[str]) -> None:
        """Prepare a step that leaves what these rules predict. Only the rules that are not `kept` are matched anew."""
        watermark_ms, by_name = self._now.watermark_ms, {one.rule.name: one for one in self.rules}
        numbers, rows_of = np.full(len(former.rules), -1), former._rows()
        stay_from_ms = np.full(len(former.rules), FOREVER)
        for rule in self.rules:
            rule.since_ms = watermark_ms
        for old in former.rules:
            if new := by_name.get(old.rule.name):
                new.floor_ms = max(old.floor_ms, watermark_ms - old.ledger.horizon_ms)
                if new.rule == old.rule:
                    new.since_ms, new.expired, new.fulfilled = old.since_ms, old.expired, old.fulfilled
            if new and _claim(new.rule) == _claim(old.rule):
                from_ms, wake_ms = self._holds.get(new.rule.name, FREE)
                numbers[old.order], stay_from_ms[old.order] = new.order, from_ms if wake_ms == TIMELESS else FOREVER
            if old in rows_of:
                self._withdraw(old, rows_of[old].array(), stay_from_ms[old.order])
        unsealed = former.unsealed()
        stays = unsealed.at_ms >= stay_from_ms[unsealed.rule]
        self.take_up(Unsealed(*(column[stays] for column in unsealed._replace(rule=numbers[unsealed.rule]))))
        self.layer.seal()
        for rule, rows in self._rows().items():
            if rule.rule.name not in kept:
                self.layer.suspect_all(rule, rows)
            for row in rows.array().tolist() if isinstance(rule.outcome, Scoring) else ():  # It may be another model.
                rule.restate(row)
        enlist(self.layer, kept)

    def report(self) -> list[Block]:
        """The net change of the batch, whose steps have ended."""
        blocks, self._withdrawn, book = self._withdrawn, [], self.book
        for rule in sorted(book.to_report, key=attrgetter("order")):
            rule.report(blocks)
            rule.touched.clear()
        book.end_batch()
        return blocks

    def current(self) -> list[Block]:
        blocks: list[Block] = []
        for rule, rows in self._rows().items():
            rule.current(rows, blocks)
        return blocks

    def nbytes(self) -> int:
        return sum(ledger.table.nbytes() for ledger in self._ledgers.values())

    def _withdraw(self, old: Predictions, rows: Ints, before_ms: int) -> None:
        if len(rows := rows[old.table.time_column()[rows] < before_ms]):
            self._withdrawn.append(block := old.block("retracted", False))
            for row in old.table.in_order(Stack.of(rows), False):
                old.begin(block, row)

    def _rows(self) -> dict[Predictions, Stack]:
        """The standing rows of each rule that has any, in the order of the rules."""
        marks = [ledger.table.columns()[:, 2] for ledger in self._ledgers.values()]
        rows = [(mark & NOW).nonzero()[0] for mark in marks]
        numbers = concat([mark[standing] // RULE - 1 for mark, standing in zip(marks, rows, strict=True)])
        return {self.rules[number]: Stack.of(part) for number, part in sorted(grouped(numbers, concat(rows)).items())}


def _outcome(context: Context, rule: PredictRule) -> Outcome:
    store, says = context.store, predicted(rule)
    if says.model:
        return Scoring(store.table(says.name), context.oracles[says.model], says.name, rule.high_ms)
    if says.is_link:
        return Happening(store.table(says.name), rule.low_ms, rule.high_ms)
    subject, *others = (store.table(attribute_label(name)) for name in says.attributes)
    return Passing(store, subject, says.op, next(iter(others), None), says.constant and says.constant.value)


def _claim(rule: PredictRule) -> object:
    """What a rule's predictions say. Through a change of rules, they live on while this stays the same."""
    return predicted(rule), rule.low_ms, rule.high_ms
