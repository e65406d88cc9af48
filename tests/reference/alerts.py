"""What the ALERT rules say about a world, given the alerts that are sealed already."""

import json
from hashlib import blake2b
from itertools import product
from typing import NamedTuple

from tests.reference.graph import Occurrence
from tests.reference.prediction import life_ms, triggered, wait_ms
from tests.reference.values import stored


class Alert(NamedTuple):
    """`values` are pairs of a name and a typed value or `None`. `nodes` stand for the variables of ONCE PER."""

    rule: str
    trigger: Occurrence
    values: tuple
    nodes: tuple
    is_late: bool
    is_sealed: bool

    @property
    def thing(self):
        return "alert", self.rule, self.trigger, self.values

    @property
    def id(self):
        values = {name: value and value.value for name, value in self.values}
        text = json.dumps(
            ["default", "alert", self.rule, *self.trigger, values], separators=(",", ":"), ensure_ascii=False
        )
        return blake2b(text.encode(), digest_size=16).hexdigest()


class Alerts(NamedTuple):
    """`sealed` has each sealed alert of a rule with ONCE PER, after the variables that it named."""

    sealed: tuple = ()

    def under(self, rules):
        living = {(rule.name, rule.once_per) for rule in rules.alert_rules}
        return Alerts(tuple((per, alert) for per, alert in self.sealed if (alert.rule, per) in living))

    def step(self, rule, world, first_ms, sealed_by_ms, new):
        """What is remembered afterwards, and the alerts that are raised. `new` has the message's new occurrences."""
        found = matched(rule, world, first_ms, sealed_by_ms, new)
        if not rule.once_per:
            return self, found
        sealed, kept = [alert for _, alert in self.sealed if alert.rule == rule.name], []
        for alert in sorted(found, key=lambda alert: (alert.is_late, alert.trigger.t_ms, alert.id)):
            rivals = [other for other in sealed + kept if other.nodes == alert.nodes]
            if all(abs(other.trigger.t_ms - alert.trigger.t_ms) >= rule.once_ms for other in rivals):
                kept.append(alert)
        return Alerts((*self.sealed, *((rule.once_per, alert) for alert in kept if alert.is_sealed))), kept


def matched(rule, world, first_ms, sealed_by_ms, new):
    """The alerts of the triggers from `first_ms` that are new, or that a watermark of `sealed_by_ms` had not sealed."""
    life, wait, found = life_ms(rule), wait_ms(rule), set()

    def is_due(trigger):
        has_waited = not wait or world.now_ms > trigger.t_ms + wait
        return first_ms <= trigger.t_ms and has_waited and (trigger in new or sealed_by_ms <= trigger.t_ms + life)

    for trigger, binding, matcher in triggered(rule, world, is_due):
        nodes, end_ms = tuple(binding[var] for var in rule.once_per), trigger.t_ms + life
        named = sorted(rule.values, key=lambda pair: pair[0])
        for values in product(*([(name, stored(one)) for one in matcher.choices(of, binding)] for name, of in named)):
            found.add(Alert(rule.name, trigger, values, nodes, sealed_by_ms > end_ms, world.now_ms > end_ms))
    return found
