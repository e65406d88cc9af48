"""The unsealed alerts of one rule.

    (new) -> has a match -> sealed         With a match it is raised, unless ONCE PER leaves it out.
                  |                        A late one is raised and sealed in the same step.
                  v
              retracted

A layer knows results by rows, so each alert has one. The row holds nothing but the mark, and never moves.
"""

from heapq import heapify, heappop, heappush
from typing import Any, Final, final

from mypy_extensions import i64

from stream_engine.arrays import FOREVER, TIMELESS
from stream_engine.core.alerts.alert import DST, ID, LABEL, SRC, TIME, VALUES, Alert, Heading, Key
from stream_engine.core.alerts.news import News
from stream_engine.core.alerts.once import Nodes, OncePer
from stream_engine.core.matching.search import Search, Target, reference, row_of
from stream_engine.core.prediction.shares import Share, rule_hash
from stream_engine.core.store.agenda import Agenda
from stream_engine.core.store.columns import Stack
from stream_engine.core.store.rows import OLD, RANK
from stream_engine.core.store.store import Store
from stream_engine.core.store.symbols import UNKNOWN, as_key
from stream_engine.language.syntax import AlertRule, Variable
from stream_engine.language.timing import seal_ms


@final
class Desk:
    """What the alerts of one graph share."""

    def __init__(self, store: Store, graph: str, share: Share) -> None:
        self.store: Final = store
        self.graph: Final = graph
        self.share: Final[Any] = share if share.count > 1 else None
        self.to_report: Final[list[Any]] = []
        self.to_settle: Final[list[Alerts]] = []
        """The rules whose matches this step has changed."""
        self.due: Final = Agenda()
        """When each rule has an alert to seal, or a sealed one to forget."""
        self.late_at_ms: i64 = FOREVER
        """While late triggers are being matched, the watermark that they came behind."""


@final
class Alerts(Target):
    def __init__(self, desk: Desk, number: i64, rule: AlertRule) -> None:
        super().__init__(desk.store.new_table(UNKNOWN), desk.to_report)
        self.order = number
        self.rule: Final = rule
        self.seal_ms: Final[i64] = seal_ms(rule)
        self.heading: Final = Heading(desk.graph, rule.name, tuple([name for name, _ in rule.values]))
        self.once: Final = OncePer(_places(rule), rule.once_ms, self.seal_ms) if rule.once_ms else None
        self.news: Final = News(self.heading)
        self.unsealed: Final[dict[Key, Alert]] = {}
        self.source: Any = None
        """The clause that matches it, and its member there."""
        self.floor_ms: i64 = TIMELESS
        """Triggers before this were sealed under an earlier form of the rule, and stay so."""
        self.raised = 0
        self.retracted = 0
        """The records that it has given."""
        self._desk: Final = desk
        self._hash: Final = rule_hash(rule.name)
        self._of_row: Final[list[Alert | None]] = [None]
        self._free: Final = Stack()
        self._seals: list[tuple[int, int]] = []
        """A heap of times and rows. Some are of alerts that have lost their match since."""
        self._late: Final[list[Alert]] = []
        self._leaving: Final[set[Alert]] = set()
        self._fresh: Final[list[Alert]] = []
        """Those that this step has raised."""
        self._is_settled = True

    # As a target

    def locate(self, search: Search) -> i64:
        alert = self.unsealed.get(self._key(search))
        return 0 if alert is None else alert.row

    def admit(self, search: Search, row: i64, rank: i64) -> None:
        if self._desk.late_at_ms == FOREVER:
            self.add(self._key(search))
        else:
            self._late.append(self._place(self._key(search)))

    def dismiss(self, row: i64) -> None:
        alert = self.alert_at(row)
        self._retract(alert)
        self._vacate(alert)
        if alert in self._leaving:
            self._leaving.remove(alert)
        elif self.once is not None:
            self.once.remove(alert)
            self._unsettle()

    def load(self, search: Search, row: i64) -> bool:
        alert = self.alert_at(row)
        key, trigger = alert.key, find_trigger(self._desk.store, alert.key)
        search.low_ms = search.high_ms = alert.at_ms
        search.codes[search.head[0]] = trigger
        count: i64 = len(key) - VALUES
        for at in range(count):
            search.values[search.head[search.head.size - count + at]] = key[VALUES + at]
        return trigger != 0

    def owns(self, search: Search) -> bool:
        late_at_ms, at_ms = self._desk.late_at_ms, search.low_ms
        is_in_turn = at_ms >= self.floor_ms if late_at_ms == FOREVER else at_ms < self.unsealed_from_ms(late_at_ms)
        return is_in_turn and self.is_ours(at_ms)

    # The life of an alert

    def is_ours(self, at_ms: i64) -> bool:
        """All triggers of a rule with ONCE PER fall to one shard."""
        share = self._desk.share
        return share is None or bool(share.owns(self._hash, at_ms if self.once is None else 0))

    def unsealed_from_ms(self, watermark_ms: i64) -> i64:
        return max(self.floor_ms, watermark_ms - self.seal_ms)

    def alert_at(self, row: i64) -> Alert:
        alert = self._of_row[row]
        assert alert is not None
        return alert

    def add(self, key: Key) -> None:
        """Note an unsealed alert that has a match."""
        alert = self._place(key)
        if len(self._seals) > 2 * len(self.unsealed) + 64:
            self._seals = [(one.at_ms, one.row) for one in self.unsealed.values()]
            heapify(self._seals)
        else:
            heappush(self._seals, (int(alert.at_ms), int(alert.row)))
        if self.once is None:
            self._raise(alert)
        else:
            self.once.add(alert)

    def add_leaving(self, key: Key) -> None:
        """Note a raised alert that is another shard's from now on. This step may still retract it."""
        alert = self._place(key)
        alert.is_raised = True
        self._leaving.add(alert)

    def remember(self, until_ms: i64, at_ms: i64, nodes: Nodes) -> None:
        """Note a sealed alert for ONCE PER."""
        if self.once is not None:
            self.once.remember(until_ms, at_ms, nodes)
            self._unsettle()

    def settle(self, watermark_ms: i64) -> list[Alert]:
        """After a step's matching: apply ONCE PER, and return the alerts whose records need evidence."""
        once = self.once
        if once is not None:
            kept: list[Alert] = []
            dropped: list[Alert] = []
            once.choose(kept, dropped)
            for alert in dropped:
                self._retract(alert)
            for alert in kept:
                self._raise(alert)
            self._late.sort()
        for alert in self._late:
            if once is None or once.admits_late(alert, watermark_ms):
                alert.is_late = True
                self._raise(alert)
        raised = self.news.raised
        fresh = [alert for alert in self._fresh if raised.get(alert.key) is alert]
        self._fresh.clear()
        return fresh

    def seal(self, watermark_ms: i64) -> None:
        """Let go of the alerts that the watermark has passed, and of those that were here for this step alone."""
        once, seals = self.once, self._seals
        for alert in [*self._late, *self._leaving]:
            self._vacate(alert)
        self._late.clear()
        self._leaving.clear()
        while seals and seals[0][0] + self.seal_ms < watermark_ms:
            at_ms, row = heappop(seals)
            found = self._of_row[row]
            if found is not None and found.at_ms == at_ms:
                self._vacate(found)
                if once is not None:
                    once.seal(found)
        if seals:
            self._desk.due.add(self.order, seals[0][0] + self.seal_ms)
        if once is not None:
            once.forget(watermark_ms)
            if once.sealed:
                self._desk.due.add(self.order, once.sealed[0][0])
        self._is_settled = True

    def _raise(self, alert: Alert) -> None:
        alert.is_raised = True
        self.news.add_raised(alert)
        self._fresh.append(alert)
        self.note_news()

    def _retract(self, alert: Alert) -> None:
        if alert.is_raised:
            alert.is_raised = False
            self.news.add_retracted(alert.key)
            self.note_news()

    def note_news(self) -> None:
        if not self.touched.size:
            self.touch(0)

    def _unsettle(self) -> None:
        if self._is_settled:
            self._is_settled = False
            self._desk.to_settle.append(self)

    def _place(self, key: Key) -> Alert:
        if not self._free.size:
            self._free.push(self.table.add(len(self._of_row), 0, RANK))
            self._of_row.append(None)
        row = self._free.pop()
        alert = Alert(self.heading, key, row)
        self._of_row[row] = self.unsealed[key] = alert
        self.table.set_mark(row, RANK | OLD)
        self._unsettle()
        return alert

    def _vacate(self, alert: Alert) -> None:
        del self.unsealed[alert.key]
        self._of_row[alert.row] = None
        self.table.set_mark(alert.row, RANK)
        self._free.push(alert.row)

    def _key(self, search: Search) -> Key:
        store, edge = self._desk.store, search.codes[search.head[0]]
        table, row, names = search.table_of(edge), row_of(edge), store.names.names
        label = store.labels.names[table.number]
        parts = [names[table.src(row)], label, names[table.dst(row)], table.time(row), table.id(row)]
        for at in range(search.head.size - len(self.heading.names), search.head.size):
            value = search.values[search.head[at]]
            parts.append(as_key(value) if isinstance(value, float) else value)
        return tuple(parts)


def find_trigger(store: Store, key: Key) -> i64:
    """The reference of an occurrence, or 0. It cannot be kept: rows move, and other attributes make another row."""
    table, src, dst = store.known_table(key[LABEL]), store.names.code(key[SRC]), store.names.code(key[DST])
    row = store.occurrence(table, src, dst, key[TIME], key[TIME], key[ID], True)
    return reference(table, row) if row else 0


def _places(rule: AlertRule) -> list[int]:
    """Where a key has the nodes of the rule's ONCE PER."""
    trigger = rule.pattern.edges[0]
    places: dict[str, int] = {trigger.src: SRC, trigger.dst: DST}
    places.update({value.var: VALUES + at for at, (_, value) in enumerate(rule.values) if isinstance(value, Variable)})
    return [places[variable] for variable in sorted(rule.once_per)]
