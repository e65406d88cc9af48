"""A batch as steps, so that it ends as if its messages had come one at a time.

A *step* brings all results up to date with the messages since the last one. Deduced facts and violations depend on
the given graph alone, so without triggered rules a batch is one step. Those remember the past in three ways, and
each ends a step:

- A seal is final. So a step ends with a message that moves the watermark.
- An attribute prediction that has come true outlives its match. So a step ends with a message that changes what such
  a rule reads.
- A late trigger of an alert is matched only once. So a step ends with the message that brings it.

The layers that no triggered rule depends on are *unhurried*: they follow the net change of all steps, once.
"""

from heapq import heappop, heappush
from typing import Any, Final, final

from mypy_extensions import i64

from stream_engine.arrays import FOREVER, TIMELESS
from stream_engine.core.alerts.matching import AlertMatcher
from stream_engine.core.matching.layers import Layer
from stream_engine.core.matching.search import Context
from stream_engine.core.prediction.matching import Moment, PredictionMatcher
from stream_engine.core.store.columns import Longs
from stream_engine.core.store.expiry import Expiry
from stream_engine.core.store.store import ABSENT
from stream_engine.core.store.updating import Updater
from stream_engine.formats.messages.results import EVENT, Block
from stream_engine.formats.messages.updates import INSERT_EDGE, TICK, Updates


@final
class Clock:
    """How far a graph has got. `settled` is its moment after the last step."""

    def __init__(self) -> None:
        self.settled: Final = Moment()
        self.now: Final = Moment()
        self.tick_ms: i64 = TIMELESS
        self.reached_ms: i64 = TIMELESS
        """The time of the latest event whose time has come. The watermark follows it."""
        self.early_ms: Final[list[int]] = []
        """A heap of the times of the other events, which were dated after their arrival."""
        self.batch = 0
        self.unmatched_deletes: i64 = 0

    def has_due(self, now_ms: i64) -> bool:
        """Whether the time of an early event has come."""
        return len(self.early_ms) > 0 and self.early_ms[0] <= now_ms

    def watermark_after(self, by_events_ms: i64, hold_ms: i64) -> i64:
        return max(self.now.watermark_ms, min(max(by_events_ms, self.tick_ms), hold_ms))


@final
class Pace:
    """What the rules say about where steps end. As a label, `None` stands for all."""

    def __init__(self) -> None:
        self.horizon_ms: i64 = 0
        """The longest, with its grace."""
        self.guarded: set[int | None] = set()
        """The tables that predictions of attributes depend on."""
        self.noticed: set[str | None] = set()
        """The labels whose late events deserve a notice."""
        self.can_defer = False
        """Whether a step that is due may wait for events that the past cannot see, to ask models in larger batches."""
        self.keeps_show = False
        """Whether an unsealed trigger can tell that KEEP has deleted an event."""
        self.deduced_from: set[str | None] = set()
        """The labels that the urgent layers read."""
        self.node_labels: set[str] = set()
        """Those that outlive the events which gave them."""


@final
class Stepper:
    def __init__(
        self,
        context: Context,
        urgent: list[Layer],
        unhurried: list[Layer],
        predictor: PredictionMatcher,
        alerter: AlertMatcher,
        pace: Pace,
        clock: Clock,
        expiry: Expiry,
    ) -> None:
        self._context: Final = context
        self._store: Final = context.store
        triggered: list[Layer] = [layer for layer in (predictor, alerter) if layer.clauses]
        self._has_triggers: Final = len(triggered) > 0
        self._alerts: Final = len(alerter.rules) > 0
        self._alerter: Final = alerter
        self._layers: Final[list[Layer]] = urgent + (triggered or unhurried)
        self._unhurried: Final[list[Layer]] = unhurried if self._has_triggers else []
        self._book: Final = predictor.book
        self._pace: Final = pace
        self._clock: Final = clock
        self._following: Final[list[Any]] = [oracle for oracle in context.oracles.values() if oracle.reads]
        self._wake_ms: i64 = TIMELESS
        """No rule that is held back comes into force before this."""
        self.expiry = expiry
        self.taken: i64 = 0
        """How many updates of the last batch were applied before it stopped."""

    def idles(self, lateness_ms: i64, hold_ms: i64, now_ms: i64) -> bool:
        """Whether a batch with no updates would leave the watermark where it is."""
        clock = self._clock
        reached_ms = clock.reached_ms
        if clock.has_due(now_ms):
            reached_ms = max(reached_ms, max([t_ms for t_ms in clock.early_ms if t_ms <= now_ms]))
        return clock.watermark_after(reached_ms - lateness_ms, hold_ms) == clock.now.watermark_ms

    def apply(self, updates: Updates, lateness_ms: i64, hold_ms: i64, stop_ms: i64, now_ms: i64) -> Block:
        """Apply messages until the watermark is past `stop_ms`, keeping it within `hold_ms`. Return the late events.

        The early events that `now_ms` has reached act as an empty message before the first. So they come before the
        same messages however those are batched, and the watermark passes none of the batch's own events.
        """
        clock, now, updater = self._clock, self._clock.now, Updater(self._store, updates, self.expiry)
        late, ahead_ms = self._late(updater), self._earliest_ahead(updater)
        start: i64 = 0
        stop = updater.message_end(0)
        while clock.has_due(now_ms):
            clock.reached_ms, stop = max(clock.reached_ms, heappop(clock.early_ms)), 0
        while True:
            if self._is_due() and not self._is_unseen(updater, start, stop):
                self._settle()
            self._read(updater, start, stop, now_ms)
            now.watermark_ms = clock.watermark_after(clock.reached_ms - lateness_ms, min(hold_ms, ahead_ms[stop]))
            if now.watermark_ms > stop_ms:
                break
            if not self._can_defer():
                self._settle()
            if stop == updater.size:
                self._settle()
                break
            start, stop = stop, updater.message_end(stop)
        self.end_batch()
        self.taken = stop
        clock.unmatched_deletes += updater.unmatched_deletes
        return late

    def step(self) -> None:
        self._book.begin_message()
        self._follow()

    def end_batch(self) -> None:
        self.step()
        if self._unhurried:
            self._store.replay()
            self._update(self._unhurried, False)

    def expire(self) -> None:
        """Remove the events that have grown too old. That belongs to the message which moved the watermark."""
        self.expiry.expire(self._clock.now.watermark_ms)
        if self._has_guarded_changes():
            self._follow()

    def _settle(self) -> None:
        """End a message."""
        has_old_events = self.expiry.agenda.next_ms < self._clock.now.watermark_ms
        must_step = self._is_due() or len(self._alerter.late) > 0 or (self._has_triggers and has_old_events)
        if must_step or self._has_guarded_changes():
            self.step()
        if has_old_events:
            self.expire()

    def _follow(self) -> None:
        now, settled = self._clock.now, self._clock.settled
        if now.watermark_ms >= self._wake_ms:
            self._wake_ms = FOREVER
            for layer in self._layers + self._unhurried:
                self._wake_ms = min(self._wake_ms, layer.wake(now.watermark_ms))
        self._update(self._layers, len(self._unhurried) > 0)
        settled.watermark_ms, settled.latest_ms = now.watermark_ms, now.latest_ms

    def _update(self, layers: list[Layer], is_recorded: bool) -> None:
        for oracle in self._following:
            oracle.forget()
        for layer in layers:
            layer.update()
        self._store.end_step(is_recorded)

    def _read(self, updater: Updater, start: i64, stop: i64, now_ms: i64) -> None:
        clock = self._clock
        if self._alerts:
            self._alerter.notice(updater, start, stop)
        for at in range(start, stop):
            self._context.spend(1, None)
            updater.apply(at)
            if updater.op(at) == INSERT_EDGE:
                t_ms = updater.time_ms(at)
                clock.now.latest_ms = max(clock.now.latest_ms, t_ms)
                if t_ms <= now_ms:
                    clock.reached_ms = max(clock.reached_ms, t_ms)
                else:
                    heappush(clock.early_ms, int(t_ms))
            elif updater.op(at) == TICK:
                clock.tick_ms = max(clock.tick_ms, updater.time_ms(at))

    def _can_defer(self) -> bool:
        has_deletes = self._pace.keeps_show and self.expiry.agenda.next_ms < self._clock.now.watermark_ms
        return self._pace.can_defer and self._is_due() and not has_deletes and not self._alerter.late

    def _is_due(self) -> bool:
        return self._has_triggers and self._clock.now.watermark_ms != self._clock.settled.watermark_ms

    def _has_guarded_changes(self) -> bool:
        guarded = self._pace.guarded
        if guarded:
            for table in self._store.changed:
                if table.number in guarded or None in guarded:
                    return True
        return False

    def _earliest_ahead(self, updater: Updater) -> Longs:
        """For each position, the time of the earliest event from there on, which the watermark must not pass.

        So events that are out of order within a batch are not late. One that is too old to trigger is left out.
        """
        ahead_ms, floor_ms = Longs(), self._clock.now.watermark_ms - self._pace.horizon_ms
        ahead_ms.resize(updater.size + 1)
        ahead_ms[updater.size] = FOREVER
        for at in range(updater.size - 1, -1, -1):
            is_ahead = updater.is_event(at) and updater.time_ms(at) >= floor_ms
            ahead_ms[at] = min(ahead_ms[at + 1], updater.time_ms(at)) if is_ahead else ahead_ms[at + 1]
        return ahead_ms

    def _late(self, updater: Updater) -> Block:
        late, noticed, watermark_ms = Block("late", None, EVENT), self._pace.noticed, self._clock.now.watermark_ms
        for at in range(updater.size if noticed else 0):
            is_late = updater.is_event(at) and updater.time_ms(at) < watermark_ms
            if is_late and (updater.labels[at] in noticed or None in noticed):
                late.add(updater.row(at), watermark_ms)
        return late

    def _is_unseen(self, updater: Updater, start: i64, stop: i64) -> bool:
        """Whether a message holds only ticks, and events unseen by all that is due to be sealed or forgotten."""
        deduced_from = self._pace.deduced_from
        for at in range(start, stop):
            if updater.op(at) != TICK and not (
                updater.is_event(at)
                and updater.time_ms(at) >= self._clock.now.watermark_ms
                and not (updater.labels[at] in deduced_from or None in deduced_from)
                and self._keeps_label(updater.src[at], updater.src_labels[at])
                and self._keeps_label(updater.dst[at], updater.dst_labels[at])
            ):
                return False
        return True

    def _keeps_label(self, name: str, label: str | None) -> bool:
        store = self._store
        node = store.names.code(name)
        if store.label_of(node) == ABSENT:
            return True
        former = store.node_labels.names[store.label_of(node)]
        if label is not None:
            return bool(label == former)
        return former is None or store.is_declared(node) or former in self._pace.node_labels
