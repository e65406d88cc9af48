"""Heads that combine all the matches of a group, as sums do.

A group that a change touches is worked out anew. But one that was costly keeps its sums, and takes in the
difference: each change is followed in the graph as it was and as it is, and what both searches find cancels out.
"""

from typing import Any, Final, final

from mypy_extensions import i64

from stream_engine.core.deduction.facts import Facts, Reported
from stream_engine.core.matching.accumulating import Accumulator
from stream_engine.core.matching.aggregates import Terms
from stream_engine.core.matching.clauses import Clause
from stream_engine.core.matching.goals import Quota, Worklist
from stream_engine.core.matching.layers import Layer
from stream_engine.core.matching.search import Context, Goal, Member, Search
from stream_engine.core.store.columns import Stack
from stream_engine.core.store.rows import ANY_RANK, NOW


@final
class Sums:
    """The aggregates of one group. `seen` has the matches that have been taken away, and those that were added."""

    def __init__(self, terms: list[Terms]) -> None:
        self.accumulators: Final = [Accumulator(one.function) for one in terms]
        self.matches: i64 = 0
        self.seen: Final[set[object]] = set()

    def change(self, search: Search, terms: list[Terms], by: int) -> None:
        for at, one in enumerate(terms):
            size, term, shared = len(self.seen), one.term(search), one.shared
            self.seen.add((by, at, search.member, one.identity(search)))
            if len(self.seen) > size:
                self.matches += by
                if term is not None:
                    identity = shared and (None if one.is_distinct else search.member, shared.identity(search))
                    self.accumulators[at].change(identity, term, by)


@final
class Summing(Goal):
    """Adds matches to `sums`; or with none, notes their groups, and changes those that are kept `by` so much."""

    def __init__(self, layer: "Totals", by: int) -> None:
        self._layer: Final = layer
        self._by: Final = by
        self.sums: Sums | None = None

    def wants(self, search: Search, stage: i64) -> bool:
        if self.sums is not None:
            return True
        key = _key(search)
        return key not in self._layer.touched or key in self._layer.kept

    def take(self, search: Search) -> bool:
        sums = self.sums
        if sums is None:
            key = _key(search)
            self._layer.touched[key] = None
            sums = self._layer.kept.get(key)
        if sums is not None and not search.context.is_rehearsing:
            sums.change(search, self._layer.terms[search.member], self._by)
        return False


@final
class Totals(Layer):
    """`touched` and `kept` hold groups, each with its facts."""

    def __init__(
        self,
        context: Context,
        clauses: list[Clause],
        added: Quota,
        held: Quota,
        number: i64,
        targets: dict[int, Reported],
    ) -> None:
        super().__init__(context, clauses, added, held)
        self._number: Final = number
        self._targets: Final = targets
        self.terms: Final[dict[Member, list[Terms]]] = {m: clause.terms for clause in clauses for m in clause.members}
        self.touched: Final[dict[tuple[Facts, Any], None]] = {}
        self.kept: Final[dict[tuple[Facts, Any], Sums]] = {}
        self._losing: Final = Summing(self, -1)
        self._gaining: Final = Summing(self, 1)
        self._gathering: Final = Summing(self, 1)

    def goal(self, is_gain: bool) -> Goal:
        return self._gaining if is_gain else self._losing

    def suspect_all(self, target: Any, rows: Stack) -> None:
        for at in range(rows.size):
            group = target.group_at(rows[at])
            self.touched[target, group] = None
            if rows[at] not in target.standing_in(group):  # Other rules made it, in another form.
                target.dismiss(rows[at])
                self.gain.held.count -= 1

    def update(self) -> None:
        self.begin()
        for table in self.store.changed:
            if table.layer == self._number:
                self._targets[table.number].yield_to_given(Worklist())
        if self.newcomers:
            self.kept.clear()
        self.follow_step(False, ANY_RANK)
        self.extend(ANY_RANK)
        for key in self.touched:
            facts, group = key
            rows, kept = self.context.rows, self.kept.pop(key, None)
            sums = kept or self._sum_up(facts, group)
            is_costly = kept is not None or self.context.rows - rows > 4 * self.context.few
            self._restate(facts, group, sums)
            if sums is not None and sums.matches and is_costly and self._can_keep(facts):
                sums.seen.clear()
                self.kept[key] = sums
        self.touched.clear()
        self.settle()

    def _sum_up(self, facts: Facts, group: Any) -> Sums | None:
        clauses: list[Clause] = facts.clauses
        sums = self._gathering.sums = Sums(clauses[0].terms) if clauses else None
        for clause in clauses:
            search = clause.start(facts, self._gathering, ANY_RANK)
            if facts.bind_group(search, group):
                search.run(clause.partial[0].first())
        return sums

    def _restate(self, facts: Facts, group: Any, sums: Sums | None) -> None:
        values = [one.value() for one in sums.accumulators] if sums is not None and sums.matches else []
        row: i64 = 0
        if values.count(None) < len(values):
            clause: Clause = next(one for one in facts.clauses if facts.bind_group(one.search, group))
            search = clause.search
            for at, value in enumerate(values):
                search.values[search.head[search.head.size - len(values) + at]] = value
            if not facts.table.mark(row := facts.locate(search)) & NOW:
                self.gain.count(clause.members[0], facts.table.mark(row))
                facts.admit(search, row := row or facts.add(search), 1)
        for other in facts.standing_in(group):
            if other != row:
                facts.dismiss(other)
                self.gain.held.count -= 1

    def _can_keep(self, facts: Facts) -> bool:
        """What a model said before the step is not known."""
        clauses: list[Clause] = facts.clauses
        return all(not clause.has_models and all(one.can_be_kept for one in clause.terms) for clause in clauses)


def _key(search: Search) -> tuple[Facts, Any]:
    facts = search.member.target
    assert isinstance(facts, Facts)
    return facts, facts.group_of(search)
