"""Δ-matching for alerts. It is that of predictions, but that a trigger which arrives sealed is still matched, once."""

from typing import Any, Final, final

from mypy_extensions import i64

from stream_engine.arrays import FOREVER, TIMELESS
from stream_engine.core.alerts.alert import VALUES, Key
from stream_engine.core.alerts.evidence import take_evidence
from stream_engine.core.alerts.ledger import Alerts, Desk, find_trigger
from stream_engine.core.matching.clauses import Clause
from stream_engine.core.matching.goals import Quota
from stream_engine.core.matching.search import Context, row_of
from stream_engine.core.prediction.matching import DeltaMatcher, Moment
from stream_engine.core.prediction.shares import Share
from stream_engine.core.store.rows import ANY_RANK, NOW
from stream_engine.core.store.updating import Updater


@final
class AlertMatcher(DeltaMatcher):
    """`rules` has the targets in order."""

    def __init__(
        self,
        context: Context,
        clauses: list[Clause],
        added: Quota,
        held: Quota,
        desk: Desk,
        rules: list[Alerts],
        share: Share,
        moments: tuple[Moment, Moment],
    ) -> None:
        super().__init__(context, clauses, added, held, share, moments)
        self.desk: Final = desk
        self.rules: Final = rules
        self.floor_ms: i64 = TIMELESS
        """The highest floor of a rule."""
        self.late: Final[list[Key]] = []
        """The occurrences that may be late triggers. Only the last message of a step brings any."""
        self._seal_ms: Final[i64] = min([rule.seal_ms for rule in rules], default=0)
        for clause in clauses:
            for member in clause.members:
                rules[member.order].source = clause, member
        triggers = [rule.rule.pattern.edges[0] for rule in rules]
        self._labels: Final = {label for trigger in triggers for label in trigger.labels}
        self._has_any_label: Final = any(not trigger.labels for trigger in triggers)

    def notice(self, updater: Updater, start: i64, stop: i64) -> None:
        """Before a message is applied, note its sealed triggers that are not in the graph yet."""
        unsealed_from_ms = self._unsealed_from_ms(self.now.watermark_ms)
        for at in range(start, stop):
            is_sealed = updater.is_event(at) and updater.time_ms(at) < unsealed_from_ms
            if is_sealed and (self._has_any_label or updater.labels[at] in self._labels):
                row: Any = updater.row(at)
                if not find_trigger(self.store, occurrence := row[1 : 1 + VALUES]):
                    self.late.append(occurrence)

    def update(self) -> None:
        self.match()
        if self.late:
            self._match_late()
        self.conclude(True)

    def conclude(self, with_evidence: bool) -> None:
        """Raise and retract as the step's matches say, and then seal what the watermark has passed."""
        desk, watermark_ms = self.desk, self.now.watermark_ms
        while desk.to_settle:
            rule = desk.to_settle.pop()
            fresh = rule.settle(watermark_ms)
            if with_evidence and fresh:
                take_evidence(rule, fresh)
            self._seal(rule)
        while (number := desk.due.take(watermark_ms)) >= 0:
            self._seal(self.rules[number])

    def _seal(self, rule: Alerts) -> None:
        before: i64 = len(rule.unsealed)
        rule.seal(self.now.watermark_ms)
        self.gain.held.count -= before - len(rule.unsealed)
        self.context.spend(before - len(rule.unsealed), None)

    def _unsealed_from_ms(self, watermark_ms: i64) -> i64:
        """From this time on, no trigger of any rule is sealed."""
        return max(self.floor_ms, watermark_ms - self._seal_ms)

    def _match_late(self) -> None:
        self.desk.late_at_ms = self.before.watermark_ms
        for occurrence in dict.fromkeys(self.late):
            if edge := find_trigger(self.store, occurrence):
                table = self.store.tables[edge >> 32]
                for site in self.sites_of(table):
                    if site.is_trigger:
                        search = site.clause.look(NOW, NOW, ANY_RANK)
                        search.goal = self.gain
                        search.low_ms, search.high_ms = max(self.start_ms, site.clause.from_ms), self.stop_ms - 1
                        site.enter(table, row_of(edge), True)
        self.late.clear()
        self.desk.late_at_ms = FOREVER
