"""What a rule predicts, and how to tell that it has come true."""

from typing import Any, Final, final

from mypy_extensions import i64

from stream_engine.core.matching.predicates import Oracle
from stream_engine.core.prediction.comparing import passes
from stream_engine.core.store.rows import NOW, RANK
from stream_engine.core.store.store import Store
from stream_engine.core.store.symbols import as_value
from stream_engine.core.store.table import Table


class Outcome:
    """`subject` has the label or the attribute that is predicted, and `other` one that it is compared with."""

    def __init__(self, subject: Table, other: Table | None) -> None:
        self.subject: Final = subject
        self.other: Final = other

    def holds(self, src: i64, dst: i64, at_ms: i64) -> bool:
        raise NotImplementedError


@final
class Happening(Outcome):
    """A given event of the link lies in the window."""

    def __init__(self, subject: Table, low_ms: i64, high_ms: i64) -> None:
        super().__init__(subject, None)
        self._low_ms: Final = low_ms
        self._high_ms: Final = high_ms

    def holds(self, src: i64, dst: i64, at_ms: i64) -> bool:
        return self.subject.find(src, dst, NOW, RANK, at_ms + self._low_ms, at_ms + self._high_ms) != 0


@final
class Passing(Outcome):
    """The given value passes a comparison with the `other` attribute, or with `value`. With neither, it exists."""

    def __init__(self, store: Store, subject: Table, op: str, other: Table | None, value: object) -> None:
        super().__init__(subject, other)
        self._store: Final = store
        self._op: Final = op
        self._value: Final = value

    def holds(self, src: i64, dst: i64, at_ms: i64) -> bool:
        own = self._given(self.subject, src)
        if self.other is not None:
            return passes(self._op, own, self._given(self.other, dst))
        return own is not None and (self._value is None or passes(self._op, own, self._value))

    def _given(self, table: Table, node: i64) -> Any:
        row = table.given_value(node, NOW)
        return as_value(self._store.values.names[table.dst(row)]) if row else None


@final
class Scoring(Outcome):
    """A model holds at the end of the window. It is asked about many links at once, so `want` them, and then `ask`."""

    def __init__(self, subject: Table, oracle: Oracle, label: str, high_ms: i64) -> None:
        super().__init__(subject, None)
        self.oracle: Final = oracle
        self._label: Final = label
        self._high_ms: Final = high_ms
        known, waiting = oracle.scores(label, True)
        self._known: Final = known
        self._waiting: Final = waiting
        self._threshold = 0.0

    def want(self, src: i64, dst: i64, at_ms: i64) -> None:
        pair = int(src), int(dst), int(at_ms + self._high_ms)
        if pair not in self._known:
            self._waiting[pair] = None

    def ask(self, most: int) -> None:
        self.oracle.ask(most)
        self._threshold = self.oracle.predicate.threshold(self._label)

    def holds(self, src: i64, dst: i64, at_ms: i64) -> bool:
        return self._known[int(src), int(dst), int(at_ms + self._high_ms)] >= self._threshold
