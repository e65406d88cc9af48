"""IncDeduce: keep the facts of one stratum at their least fixpoint, at the cost of what a change affects.

Every fact has a derivation from given facts, lower strata, and facts of its own stratum with a lower rank. So facts
in a cycle cannot keep each other alive, and a suspect that still has such a derivation is safe, with all that follows
from it: *early checking*.

The chase goes in rounds. A round sees only the facts of earlier ones, and gives its own a rank above them all. So
ranks do not depend on the order in which rows are visited, and neither does any record.
"""

from typing import Final

from mypy_extensions import i64

from stream_engine.core.deduction.entities import Entities
from stream_engine.core.deduction.facts import Reported
from stream_engine.core.matching.clauses import Clause
from stream_engine.core.matching.conditions import FOUND
from stream_engine.core.matching.goals import Quota, Worklist
from stream_engine.core.matching.layers import Layer
from stream_engine.core.matching.search import Context
from stream_engine.core.store.rows import ANY_RANK, NOW, RANK
from stream_engine.core.store.table import Table


class Stratum(Layer):
    """`targets` has its facts by the numbers of their tables."""

    def __init__(
        self,
        context: Context,
        clauses: list[Clause],
        added: Quota,
        held: Quota,
        number: i64,
        targets: dict[int, Reported],
        is_recursive: bool,
    ) -> None:
        super().__init__(context, clauses, added, held)
        self.number: Final = number
        self.targets: Final = targets
        self.is_recursive: Final = is_recursive
        self.entities: Entities | None = None

    def update(self) -> None:
        self.begin()
        for table in self.store.changed:
            if table.layer == self.number:
                self.gain.held.count -= self.targets[table.number].yield_to_given(self.underived)
        self.suspect()
        self.retract()
        self.derive()
        if self.entities is not None:
            self.entities.rename(self.gain.held)
        self.settle()

    def derive(self) -> None:
        below = self.rederive()
        self.regain(below)
        self.extend(below)
        self.chase()

    def regain(self, below: i64) -> None:
        """Seek what the dismissed facts had made needless."""
        if self.entities is not None:
            self.entities.reunite(self.gain, below)

    def chase(self) -> None:
        self.end_round()
        while self.is_recursive and (recent := self.next_round()):
            self.store.last_rank = self.gain.rank
            below = self._begin_round()
            for table, start, stop in recent:
                for site in self.sites_of(table):
                    site.clause.look(NOW, NOW, below).goal = self.goal(True)
                    self.follow(site, table, start, stop, NOW, True)
            self.end_round()

    def next_round(self) -> list[tuple[Table, i64, i64]]:
        """The stretches of changed rows that it starts from."""
        return self._take_recent()

    def end_round(self) -> None:
        if self.entities is not None:
            self.entities.merge(self.gain)

    def dismiss(self, lost: Worklist) -> None:
        self.doubt_consequences(lost)
        super().dismiss(lost)

    def doubt_consequences(self, lost: Worklist) -> None:
        """Suspect what may rest on facts that are about to go. A fact can rest only on those of lower rank."""
        start: i64 = 0
        while self.is_recursive and start < lost.rows.size:
            target, stop = lost.targets[start], start + 1
            while stop < lost.rows.size and lost.targets[stop] is target:
                stop += 1
            table, lookups = target.table, self.context.lookups
            for site in self.sites_of(table):
                search = site.clause.look(NOW, NOW, ANY_RANK)
                search.goal = self.doubt
                if site.span is not None:
                    site.enter_path(table, [lost.rows[at] for at in range(start, stop)])
                    continue
                site.clause.allow_delays()
                site.fetch(table, lost.rows, start, stop)
                for at in range(start, stop):
                    search.least = lookups.tag = (table.mark(lost.rows[at]) & -RANK) + RANK
                    site.enter(table, lost.rows[at], False)
                    site.clause.catch_up(False)
                site.clause.catch_up(True)
            start = stop

    def _begin_round(self) -> i64:
        """Return the mark below which the round sees the facts of this stratum."""
        if not self.is_recursive:
            return ANY_RANK
        self.gain.rank = self.store.next_rank()
        return self.gain.rank * RANK

    def rederive(self) -> i64:
        """Begin the first round, and return its limit. Those removed facts stand again that have any derivation."""
        self._take_recent()
        removed, below = self.underived, self._begin_round()
        start: i64 = 0
        while start < removed.rows.size:
            stop = self.check(removed, start, below)
            for at in range(start, stop):
                target, row = removed.targets[at], removed.rows[at]
                assert isinstance(target, Reported)
                if self.verdicts[at - start] == FOUND and not target.table.mark(row) & NOW:
                    clause: Clause = target.clauses[0]
                    self.gain.count(clause.members[0], target.table.mark(row))
                    target.restore(row, self.gain.rank)
            start = stop
        removed.clear()
        return below

    def _take_recent(self) -> list[tuple[Table, i64, i64]]:
        """The stretches of the changed rows of this stratum's tables that have come since it last asked."""
        recent: list[tuple[Table, i64, i64]] = []
        for table in self.store.changed:
            if table.layer == self.number and table.followed < table.changed.size:
                recent.append((table, table.followed, table.changed.size))
                table.followed = table.changed.size
        return recent
