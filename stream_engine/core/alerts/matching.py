"""Δ-matching for alerts. It is that of predictions, but that a trigger which arrives sealed is still matched, once."""

from typing import Final, final

from mypy_extensions import i64

from stream_engine.arrays import FOREVER, TIMELESS
from stream_engine.core.alerts.evidence import take_evidence
from stream_engine.core.alerts.ledger import Alerts, Desk
from stream_engine.core.matching.clauses import Clause
from stream_engine.core.matching.layers import Quota
from stream_engine.core.matching.search import Context
from stream_engine.core.prediction.matching import DeltaMatcher, Moment
from stream_engine.core.prediction.shares import Share
from stream_engine.core.store.rows import ANY_RANK, FRESH, NOW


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
        self.has_late = False
        """Whether the step's last message may have brought a late trigger. No other message of a step does."""
        self._seal_ms: Final[i64] = min([rule.seal_ms for rule in rules], default=0)
        triggers = [rule.rule.pattern.edges[0] for rule in rules]
        self._labels: Final = {label for trigger in triggers for label in trigger.labels}
        self._has_any_label: Final = any(not trigger.labels for trigger in triggers)

    def notice(self, label: str, t_ms: i64) -> None:
        """Note an event of the message that is being read, which has not yet moved the watermark."""
        if t_ms < self._unsealed_from_ms(self.now.watermark_ms) and (self._has_any_label or label in self._labels):
            self.has_late = True

    def update(self) -> None:
        self.match()
        if self.has_late:
            self._match_late()
        self.settle(True)

    def settle(self, with_evidence: bool) -> None:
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
        self.has_late, self.desk.late_at_ms = False, self.before.watermark_ms
        stop_ms, changed = min(self._unsealed_from_ms(self.before.watermark_ms), self.stop_ms), self.store.changed
        for at in range(i64(len(changed))):
            table = changed[at]
            for site in self.sites_of(table):
                if site.is_trigger:
                    search = site.clause.look(NOW, NOW, ANY_RANK)
                    search.goal = self.gain
                    search.low_ms, search.high_ms = max(self.start_ms, site.clause.from_ms), stop_ms - 1
                    self.follow(site, table, 0, table.changed.size, FRESH, True)
        self.desk.late_at_ms = FOREVER
