"""All the ALERT rules of one graph, as a layer."""

from collections.abc import Container, Mapping, Sequence
from operator import attrgetter
from typing import Any

from stream_engine.arrays import FOREVER, TIMELESS
from stream_engine.core.alerts.alert import VALUES, Alert, Key
from stream_engine.core.alerts.evidence import take_evidence
from stream_engine.core.alerts.ledger import Alerts, Desk
from stream_engine.core.alerts.matching import AlertMatcher
from stream_engine.core.alerts.news import News
from stream_engine.core.matching.goals import Quota
from stream_engine.core.matching.grouping import Aim, clauses_of, enlist
from stream_engine.core.matching.search import NO_LAYER, Context
from stream_engine.core.options import Options
from stream_engine.core.prediction.matching import Moment
from stream_engine.core.store.symbols import as_key, as_value
from stream_engine.formats.messages.results import Block
from stream_engine.language.coverage import FREE, Hold
from stream_engine.language.lowering import lowered
from stream_engine.language.syntax import AlertRule
from stream_engine.machine import breathe

_ALERT_BYTES = 400
"""About what the objects of an unsealed alert take, or those of a sealed one that ONCE PER remembers."""


class Alerter:
    def __init__(
        self,
        context: Context,
        rules: list[AlertRule],
        holds: Mapping[str, Hold],
        added: Quota,
        options: Options,
        moments: tuple[Moment, Moment],
    ) -> None:
        share, self._now, self._holds = options.share, moments[1], holds
        self._desk = Desk(context.store, options.graph, share)
        self.held = Quota(options.limits.max_facts, "max_facts", "results held at once")
        self.rules = [Alerts(self._desk, number, rule) for number, rule in enumerate(rules)]
        self._withdrawn: list[Block] = []
        aims = (
            Aim(one.rule, one.order, lowered(one.rule).heads[0], one, holds.get(one.rule.name, FREE))
            for one in self.rules
        )
        clauses = clauses_of(context, NO_LAYER, aims, is_shared=share.count > 1)
        self.layer = AlertMatcher(context, clauses, added, self.held, self._desk, self.rules, share, moments)

    def report(self) -> list[Block]:
        """The net change of the batch, whose steps have ended."""
        blocks, self._withdrawn = self._withdrawn, []
        for rule in sorted(self._desk.to_report, key=attrgetter("order")):
            blocks += rule.news.blocks()
            rule.raised += len(rule.news.raised)
            rule.retracted += len(rule.news.retracted)
        self._clear_news()
        return blocks

    def current(self) -> list[Block]:
        """The raised alerts that are unsealed, with the evidence that they have now."""
        blocks: list[Block] = []
        for rule in self.rules:
            news = News(rule.heading)
            for alert in rule.unsealed.values():
                if alert.is_raised:
                    news.add_raised(Alert(rule.heading, alert.key, alert.row))
            take_evidence(rule, [*news.raised.values()])
            blocks += news.blocks()
        return blocks

    def nbytes(self) -> int:
        remembered = sum(len(rule.once.sealed) for rule in self.rules if rule.once)
        return _ALERT_BYTES * (self.held.count + remembered)

    def stored(self) -> dict[str, list[Any]]:
        """The members of a snapshot. Which alerts ONCE PER leaves out follows from them."""
        return {
            "alert_rules": [(rule.floor_ms, rule.raised, rule.retracted) for rule in self.rules],
            "alerts": [(rule.order, *map(as_value, key)) for rule in self.rules for key in rule.unsealed],
            "sealed_alerts": [(rule.order, *one) for rule in self.rules if rule.once for one in rule.once.sealed],
        }

    def take_up(self, stored: Mapping[str, Sequence[Any]]) -> None:
        """Let alerts stand that have been reported."""
        for rule, counts in zip(self.rules, stored["alert_rules"], strict=True):
            rule.floor_ms, rule.raised, rule.retracted = counts
        for number, until_ms, at_ms, nodes in sorted(stored["sealed_alerts"]):
            self.rules[number].remember(until_ms, at_ms, tuple(nodes))
        for count, (number, *key) in enumerate(stored["alerts"], 1):
            self.rules[number].add(tuple(map(as_key, key)))
            if not count % 4096:
                breathe()
        self._count()
        self.layer.conclude(False)
        self._clear_news()

    def take_over(self, former: "Alerter", kept: Container[str]) -> None:
        """Prepare a step that leaves what these rules raise. Only the rules that are not `kept` are matched anew."""
        by_name = {rule.rule.name: rule for rule in self.rules}
        for old in former.rules:
            withdrawn, new = News(old.heading), by_name.get(old.rule.name)
            if new:
                self._inherit(new, old)
            for alert in old.unsealed.values():
                if not (new and self._carry(new, old, alert)) and alert.is_raised:
                    withdrawn.add_retracted(alert.key)
            self._withdrawn += withdrawn.blocks()
            if new:
                new.retracted += len(withdrawn.retracted)
        self._count()
        for rule in self.rules:
            if rule.rule.name not in kept:
                for alert in rule.unsealed.values():
                    self.layer.doubt.suspect(rule, alert.row)
        enlist(self.layer, kept)

    def _inherit(self, new: Alerts, old: Alerts) -> None:
        new.floor_ms = old.unsealed_from_ms(self._now.watermark_ms) if self._now.watermark_ms != TIMELESS else TIMELESS
        new.raised, new.retracted = old.raised, old.retracted
        if old.once and _has_same_series(new, old):
            for sealed in sorted(old.once.sealed):
                new.remember(*sealed)

    def _carry(self, new: Alerts, old: Alerts, alert: Alert) -> bool:
        """Hand an alert to the new form of its rule, if that can have it.

        One that was raised counts as retracted until the new rule raises it, so it is no news if it lives on.
        """
        from_ms, wake_ms = self._holds.get(new.rule.name, FREE)
        key = _renamed(alert.key, old.heading.names, new.heading.names)
        if key is None or alert.at_ms < (from_ms if wake_ms == TIMELESS else FOREVER):
            return False
        if alert.at_ms < new.unsealed_from_ms(self._now.watermark_ms):
            if old.once and alert.is_raised and _has_same_series(new, old):
                new.remember(TIMELESS, alert.at_ms, old.once.nodes(alert.key))
        elif new.is_ours(alert.at_ms):
            if alert.is_raised:
                new.news.add_retracted(key)
                new.note_news()
            new.add(key)
        elif alert.is_raised:
            new.add_leaving(key)
        return True

    def _count(self) -> None:
        self.held.count = sum(len(rule.unsealed) for rule in self.rules)
        self.layer.floor_ms = max((rule.floor_ms for rule in self.rules), default=TIMELESS)

    def _clear_news(self) -> None:
        for rule in self._desk.to_report:
            rule.news.clear()
            rule.touched.clear()
        self._desk.to_report.clear()


def _has_same_series(new: Alerts, old: Alerts) -> bool:
    return set(new.rule.once_per) == set(old.rule.once_per)


def _renamed(key: Key, names: tuple[str, ...], wanted: tuple[str, ...]) -> Key | None:
    """A key with its values in the order of other names, unless those differ in more than their order."""
    if names == wanted:
        return key
    values = dict(zip(names, key[VALUES:], strict=True))
    return (*key[:VALUES], *map(values.get, wanted)) if values.keys() == set(wanted) else None
