"""A batch, one message at a time, with the net change found by comparing whole states."""

from dataclasses import dataclass, field, replace
from math import inf

from stream_engine.language import syntax
from tests.reference import prediction
from tests.reference.alerts import Alerts
from tests.reference.coverage import covered_from
from tests.reference.deduction import deduce
from tests.reference.graph import Given, World, milliseconds, occurrence_of
from tests.reference.matcher import Matcher, shown
from tests.reference.reading import combined_in


@dataclass(frozen=True)
class Change:
    """One record. `thing` is its identity, which is one of

    ("association", fact), ("prediction", rule, fact, t*), ("alert", rule, trigger, values), ("denial", rule, match),
    ("divergence", rule, match), ("conflict", node, attr) and ("late", occurrence). `detail` is an invalidation's
    reason, a conflict's values, a late notice's watermark, or "late" for an alert that is.
    """

    thing: tuple
    status: str | None
    detail: object = None


@dataclass
class Reference:
    """`models` has, by name, objects with `threshold` and `score(world, left, right, label, at_ms)`."""

    rules: syntax.RuleSet
    lateness_ms: int = 0
    models: dict = field(default_factory=dict)

    def __post_init__(self):
        self.world = World(Given(), self.models)
        self.watermark_ms = self._unheld_ms = self._latest_ms = -inf
        self.alerts = Alerts()
        self.standing = {}  # The change that would announce each thing that stands and is not sealed.
        self.matches = {}  # The matches that the last message left for each prediction.
        self.matches_of_batch = {}  # Those that any message of the last batch saw.
        self.worlds_of_batch = {}  # The worlds of the last batch in which each alert stood.
        self._sealed = {}
        self._early_ms = []  # The times of events that were dated after their arrival.
        self._forgotten, self._covered = [], {}

    def apply(self, messages, hold_ms=None, now_ms=inf):
        """A message is an update, or a list of them."""
        messages = [message if isinstance(message, list) else [message] for message in messages] or [[]]
        is_idle = not any(messages) and hold_ms is not None and hold_ms <= self.watermark_ms  # That is no batch.
        if not is_idle and (come_ms := [t_ms for t_ms in self._early_ms if t_ms <= now_ms]):
            self._early_ms = [t_ms for t_ms in self._early_ms if t_ms > now_ms]
            self._unheld_ms = max(self._unheld_ms, max(come_ms) - self.lateness_ms)
            messages = [[], *messages]
        earlier, start_ms = self._begin_batch(), self.watermark_ms
        events = [[occurrence_of(update) for update in message if _is_event(update)] for message in messages]
        longest_ms = max(map(prediction.life_ms, self.rules.triggered_rules), default=0)
        self._latest_ms = max([self._latest_ms, *(event.t_ms for some in events for event in some)])
        for number, message in enumerate(messages, 1):
            given, before_ms = self.world.given.copy(), self.watermark_ms
            for update in message:
                given.apply(update)
                if _is_event(update) and milliseconds(update["t"]) > now_ms:
                    self._early_ms = [*self._early_ms, milliseconds(update["t"])]
                elif update.get("op") == "tick" or _is_event(update):
                    allowed_ms = milliseconds(update["t"]) - self.lateness_ms * _is_event(update)
                    self._unheld_ms = max(self._unheld_ms, allowed_ms)
            to_come = [e.t_ms for later in events[number:] for e in later if e.t_ms >= start_ms - longest_ms]
            self.watermark_ms = max(before_ms, min(self._unheld_ms, inf if hold_ms is None else hold_ms, *to_come))
            self._settle(given, before_ms, self.watermark_ms)
        late = [event for some in events for event in some if event.t_ms < start_ms and self._is_used(event.label)]
        return self._changes_since(earlier) + [Change(("late", event), None, start_ms) for event in late]

    def change_rules(self, rules):
        lapsed = {e for e in self._forgotten for keep in self.rules.keeps if _has_lapsed(e, keep, self.watermark_ms)}
        self.rules, self._forgotten = rules, [event for event in self._forgotten if event not in lapsed]
        self.alerts = self.alerts.under(rules)
        self._covered = {rule.name: covered_from(rule, rules, self._forgotten) for rule in rules.rules}
        return self.apply([], hold_ms=self.watermark_ms, now_ms=-inf)

    def forget(self, events, declared):
        """It never forgets by itself. It can be told which events an engine has forgotten, and which nodes it keeps."""
        self._forgotten = [*self._forgotten, *events]
        self.world.given.declared |= declared
        self.world.given.delete_edges(lambda edge: edge in events)

    def uncovered(self):
        return {name: first_ms for name, (first_ms, _) in self._covered.items() if first_ms > self.watermark_ms}

    @property
    def _awake(self):
        held = {name for name, (_, wake_ms) in self._covered.items() if wake_ms > self.watermark_ms}
        return replace(self.rules, rules=tuple(rule for rule in self.rules.rules if rule.name not in held))

    def finish(self):
        """Seal every trigger. Events that KEEP still keeps stay."""
        earlier, before_ms = self._begin_batch(), self.watermark_ms
        lives_ms = map(prediction.life_ms, self.rules.triggered_rules)
        self.watermark_ms = max([before_ms, *(self._latest_ms + life_ms + 1 for life_ms in lives_ms)])
        self._settle(self.world.given, before_ms, before_ms)
        return self._changes_since(earlier)

    def _begin_batch(self):
        self._sealed, self.matches_of_batch, self.worlds_of_batch = {}, {}, {}
        return self.standing

    def _is_used(self, label):
        return any(prediction.uses(rule, label, self.rules.models) for rule in self.rules.triggered_rules)

    def _settle(self, given, before_ms, keep_ms):
        known = self.world.given.edges
        new = {edge for edge in given.edges if edge not in known}
        self.world = deduce(self._awake, World(given, self.models, self.watermark_ms))
        predictions, alerts = self._predictions(before_ms), self._alerts(before_ms, new)
        self._sealed |= {thing: change for thing, change in predictions.items() if self._is_sealed(thing)}

        kept = given.copy()
        for keep in self.rules.keeps:
            kept.delete_edges(lambda edge, keep=keep: _has_lapsed(edge, keep, keep_ms))
        if kept.edges != given.edges:
            self.world = deduce(self._awake, World(kept, self.models, self.watermark_ms))
            predictions, alerts = self._predictions(self.watermark_ms), self._alerts(self.watermark_ms, ())
        self.standing = {thing: change for thing, change in predictions.items() if thing not in self._sealed} | alerts

    def _changes_since(self, earlier):
        sealed = self._sealed
        self.standing = self._associations() | self._violations() | self.standing
        new = [thing[1] for thing in self.standing if thing[0] == "association" and thing not in earlier]
        changes = [self._ending(thing, new) for thing in earlier if thing not in self.standing and thing not in sealed]
        for thing, change in (self.standing | sealed).items():
            status = "expired" if thing in sealed and change.status == "open" else change.status
            last = earlier[thing].status if thing in earlier else None
            if last is None and thing[0] == "prediction":
                changes.append(Change(thing, last := "open"))
            if status != last or change.detail == "late":
                changes.append(Change(thing, status, change.detail))
        return changes

    def _is_sealed(self, thing):
        _, name, _, at_ms = thing
        return self.watermark_ms > at_ms + prediction.horizon_ms(self.rule(name))

    def rule(self, name):
        return next(rule for rule in self.rules.rules if rule.name == name)

    def _predictions(self, sealed_by_ms):
        """The predictions of all triggers that a watermark of `sealed_by_ms` had not sealed."""
        found, world, self.matches = {}, self.world, {}
        for rule in self._awake.predict_rules:
            horizon_ms, wait_ms = prediction.horizon_ms(rule), prediction.wait_ms(rule)
            first_ms, _ = self._covered.get(rule.name, (-inf, -inf))

            def is_due(at_ms, horizon_ms=horizon_ms, wait_ms=wait_ms, first_ms=first_ms):
                return (
                    first_ms <= at_ms
                    and sealed_by_ms <= at_ms + horizon_ms
                    and (not wait_ms or self.watermark_ms > at_ms + wait_ms)
                )

            for (fact, at_ms), matches in prediction.predicted(rule, self.world, is_due).items():
                thing = ("prediction", rule.name, fact, at_ms)
                self.matches[thing] = matches
                self.matches_of_batch.setdefault(thing, set()).update(matches)
                found[thing] = Change(
                    thing, "fulfilled" if prediction.is_fulfilled(rule, fact, at_ms, world) else "open"
                )
            for thing in self.standing:
                if thing[:2] == ("prediction", rule.name):
                    _, _, fact, at_ms = thing
                    if (
                        prediction.is_of_attribute(rule, fact)
                        and is_due(at_ms)
                        and prediction.is_fulfilled(rule, fact, at_ms, world)
                    ):
                        found[thing] = Change(thing, "fulfilled")
        return found

    def _alerts(self, sealed_by_ms, new):
        """The unsealed alerts that are raised. Those that this step seals are put with the sealed."""
        standing = {}
        for rule in self._awake.alert_rules:
            first_ms, _ = self._covered.get(rule.name, (-inf, -inf))
            self.alerts, raised = self.alerts.step(rule, self.world, first_ms, sealed_by_ms, new)
            for alert in raised:
                change = Change(alert.thing, "raised", "late" if alert.is_late else None)
                (self._sealed if alert.is_sealed else standing)[alert.thing] = change
                self.worlds_of_batch.setdefault(alert.thing, []).append(self.world)
        return standing

    def _associations(self):
        world = self.world
        private = {(one.kind, one.name) for one in self.rules.private}
        links = (link for link in world.links if ("label", link[1]) not in private)
        facts = [("link", *link) for link in links if not world.is_given(link)]
        facts += [("edge", *edge[:4]) for edge in world.computed if ("label", edge.label) not in private]
        for slot, values in world.asserted.items():
            if slot not in world.given.values and ("attribute", slot[1]) not in private:
                facts += [("attr", *slot, value) for value in values or [None]]
        return _by_thing(Change(("association", fact), "deduced") for fact in facts)

    def _violations(self):
        world = self.world
        denials = [
            Change(("denial", rule.name, shown(binding)), "raised")
            for rule in self._awake.deduce_rules
            if syntax.Deny() in rule.heads
            for binding in Matcher(world).matches(rule.pattern, {})
        ]
        conflicts = [
            Change(("conflict", *slot), "raised", frozenset(values))
            for slot, asserted in world.asserted.items()
            if len(values := asserted | world.values(*slot)) > 1
        ]
        divergences = [Change(("divergence", *one), "raised") for one in world.divergences]
        return _by_thing(denials + conflicts + divergences)

    def _ending(self, thing, new):
        """`new` has the facts that the batch has deduced."""
        if thing[0] != "association":
            return Change(thing, "retracted" if thing[0] in ("prediction", "alert") else "cleared")
        return Change(thing, "invalidated", "superseded" if self._is_superseded(thing[1], new) else "unsupported")

    def _is_superseded(self, fact, new):
        world, heads = self.world, [head for rule in self.rules.deduce_rules for head in rule.heads]
        if fact[0] == "link":
            return world.is_given(fact[1:])
        if fact[0] == "edge":
            combined = {name for head in heads if getattr(head, "label", None) == fact[2] for name in combined_in(head)}

            def keys(edge):
                return [pair for pair in edge[4] if combined and pair[0] not in combined]

            return any(other[:4] == fact[:4] and keys(other) == keys(fact) for other in new)
        if fact[1:3] in world.given.values or (fact[3] is None and world.values(*fact[1:3])):
            return True
        is_computed = any(_computes(head) and head.target.name == fact[2] for head in heads)
        return is_computed and any(other[:3] == fact[:3] and other[3] for other in new)

    def derives(self, name, match, fact):
        """Whether the rule has a match that shows as `match` and gives `fact`, or a term of it."""
        return (name, match) in self.world.derivations[fact]


def _computes(head):
    if not isinstance(head, syntax.Assign):
        return False
    return head.one_way or not isinstance(head.source, syntax.Constant | syntax.Attribute)


def _is_event(update):
    return update.get("op", "insert") == "insert" and "t" in update


def _has_lapsed(edge, keep, watermark_ms):
    return edge.label == keep.label and edge.t_ms is not None and watermark_ms > edge.t_ms + keep.span_ms


def _by_thing(changes):
    return {change.thing: change for change in changes}
