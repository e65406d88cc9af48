"""What the searches of a layer are for, and the lists and counts that they fill."""

from typing import Final, final

from mypy_extensions import i64

from stream_engine.core.matching.search import TRIGGER_IS_BOUND, Goal, Member, Search, Target
from stream_engine.core.store.columns import Stack
from stream_engine.core.store.rows import GONE, NOW, SUSPECT
from stream_engine.errors import LimitError

_SAMPLE_GAP: Final = 250
"""At most so many results lie between two samples. With the sample they are a prime, which no rules keep step with."""


class Worklist:
    """Rows, each with its target."""

    def __init__(self) -> None:
        self.targets: Final[list[Target]] = []
        self.rows: Final = Stack()

    def add(self, target: Target, row: i64) -> None:
        self.targets.append(target)
        self.rows.push(row)

    def clear(self) -> None:
        if self.rows.size:
            self.targets.clear()
            self.rows.clear()


@final
class Quota:
    """A count of results that must stay within the limit of a setting."""

    def __init__(self, limit: i64, setting: str, what: str) -> None:
        self.count: i64 = 0
        self.by_rule: Final[dict[str, int]] = {}
        """An estimate since `restart`: the rule of a sampled result gets all the results since the last sample."""
        self._limit: Final = limit
        self._sampled: i64 = 0
        self._unchecked: i64 = limit
        """Up to this count there is nothing to do, so sampling costs no more than the limit does."""
        self._advice: Final = f"passes the limit of {int(limit):,} {what}. Narrow the rule, or raise `{setting}`."

    def restart(self) -> None:
        self.count = self._sampled = self._unchecked = 0
        self.by_rule.clear()

    def add(self, member: Member) -> None:
        self.count += 1
        if self.count > self._unchecked:
            self._check(member)

    def _check(self, member: Member) -> None:
        if self.count > self._limit:
            raise LimitError(f"Rule `{member.rule}` {self._advice}")
        self.by_rule[member.rule] = self.by_rule.get(member.rule, 0) + self.count - self._sampled
        self._sampled = self.count
        self._unchecked = min(self.count + min(self.count >> 2, _SAMPLE_GAP), self._limit)


@final
class Doubt(Goal):
    """Collects the standing results that may rest on the match."""

    def __init__(self) -> None:
        self.suspects: Final = Worklist()

    def suspect(self, target: Target, row: i64) -> None:
        mark = target.table.mark(row)
        if mark & NOW and not mark & SUSPECT:
            target.table.set_mark(row, mark | SUSPECT)
            self.suspects.add(target, row)

    def wants(self, search: Search, stage: i64) -> bool:
        target = search.member.target
        if stage == TRIGGER_IS_BOUND:
            return target.owns(search)
        mark = target.table.mark(target.locate(search))
        return mark & NOW != 0 and not mark & SUSPECT and mark >= search.least

    def take(self, search: Search) -> bool:
        target = search.member.target
        row = target.locate(search)
        if target.table.mark(row) >= search.least:
            self.suspect(target, row)
        return False


@final
class Gain(Goal):
    """Admits the results that do not stand, at `rank`. A partial match whose head stands is dropped: *pruning*."""

    def __init__(self, added: Quota, held: Quota) -> None:
        self.added: Final = added
        self.held: Final = held
        self.rank: i64 = 1

    def wants(self, search: Search, stage: i64) -> bool:
        target = search.member.target
        if stage == TRIGGER_IS_BOUND:
            return target.owns(search)
        if target.is_choosy:
            return not target.is_needless(search)
        row = target.locate(search)
        return not target.table.mark(row) & NOW or target.is_unsettled(row)

    def take(self, search: Search) -> bool:
        target = search.member.target
        if target.is_choosy and not target.owns(search):
            return False
        row = target.locate(search)
        mark = target.table.mark(row)
        if mark & NOW:
            target.hear(search, row)
        elif target.is_choosy or target.owns(search):
            self.count(search.member, mark)
            target.admit(search, row, self.rank)
        return False

    def count(self, member: Member, mark: i64) -> None:
        self.held.add(member)
        if not mark & GONE:
            self.added.add(member)
            member.results += 1


@final
class Idle(Goal):
    def take(self, search: Search) -> bool:
        return False
