"""The steps that give a plan its shape."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from typing import Any, Final, final

from mypy_extensions import i64

from stream_engine.core.matching.operands import is_number
from stream_engine.core.matching.search import Member, Search, Step, Test, row_of

UNCOUNTED: Final = 2**40
"""The count of a join that would need an index which is not built."""
_NOT_WORTH_AN_INDEX: Final = 32
_NOT_WORTH_A_LOOK: Final = 2


@final
class Found(Step):
    """The end of a plan that asks only whether there is a match."""

    def run(self, search: Search) -> bool:
        return True


@final
class Finish(Step):
    """The end of a plan whose matches go to the search's goal."""

    def run(self, search: Search) -> bool:
        if search.context.lookups.allowance and search.member.target.put_off(search):
            return False
        return not search.is_unsure and search.goal.take(search)


@final
class Calling(Step):
    """The end of a plan that calls a function for each match."""

    def __init__(self) -> None:
        self.visit: Callable[[], object] = object

    def run(self, search: Search) -> bool:
        if not search.is_unsure:
            self.visit()
        return False


UNPLANNED: Final = Step()


class Join(Step):
    """A step that may go on in many ways. `about` is the atom that it stands for."""

    def __init__(self) -> None:
        self.then = UNPLANNED
        self.about: object = None

    def count(self, search: Search, may_index: bool) -> i64:
        """At least the number of ways."""
        return 1


@final
class Filter(Step):
    def __init__(self, tests: list[Test], then: Step) -> None:
        self.tests: Final = tests
        self.then: Final = then

    def run(self, search: Search) -> bool:
        for test in self.tests:
            if not test.holds(search):
                return False
        return self.then.run(search)


@final
class Single(Join):
    """A costly test, which is made only once all cheaper ones have passed."""

    def __init__(self, test: Test) -> None:
        super().__init__()
        self.test: Final = test

    def run(self, search: Search) -> bool:
        return self.test.holds(search) and self.then.run(search)


@final
class Choose(Step):
    """Takes the join with the fewest candidates for the tuple in hand. What follows it is planned on first use."""

    def __init__(self, joins: list[Join], plan_after: Callable[[int], Step]) -> None:
        self.joins: Final = joins
        self.plan_after: Final = plan_after

    def run(self, search: Search) -> bool:
        best: i64 = 0
        fewest: i64 = UNCOUNTED
        for at in range(i64(len(self.joins))):
            count = self.joins[at].count(search, fewest > _NOT_WORTH_AN_INDEX)
            if count < fewest:
                best, fewest = at, count
                if count <= _NOT_WORTH_A_LOOK:
                    break
        return fewest != 0 and self.planned(best).run(search)

    def planned(self, at: i64) -> Join:
        join = self.joins[at]
        if join.then is UNPLANNED:
            join.then = self.plan_after(at)
        return join


@final
class Branches(Step):
    """The rest of the plan, once for each side of an OR that joins two parts of a pattern."""

    def __init__(self, plans: list[Step]) -> None:
        self.plans: Final = plans

    def run(self, search: Search) -> bool:
        for plan in self.plans:
            if plan.run(search):
                return True
        return False


@final
class Remembering(Step):
    """The start of a plan whose `Once` steps share a memory."""

    def __init__(self, seen: set[object], then: Step) -> None:
        self.seen: Final = seen
        self.then: Final = then

    def run(self, search: Search) -> bool:
        if self.seen:
            self.seen.clear()
        return self.then.run(search)


@final
class Once(Test):
    """Passes each binding of the variables that still matter once. So a long path costs its nodes, not its walks."""

    def __init__(self, seen: set[object], slots: list[int]) -> None:
        super().__init__()
        self.seen: Final = seen
        self.slots: Final = slots
        self.mark: Final = object()

    def holds(self, search: Search) -> bool:
        size = len(self.seen)
        self.seen.add((self.mark, binding(search, self.slots)))
        return len(self.seen) > size


def ages_of(search: Search, slots: list[int]) -> list[int]:
    """For some edges, numbers that are less for later ones."""
    return [-search.table_of(search.codes[slot]).time(row_of(search.codes[slot])) for slot in slots]


def binding(search: Search, slots: list[int]) -> object:
    parts: list[object] = [search.member, search.low_ms, search.high_ms]
    for slot in slots:
        parts.append(search.codes[slot])
        parts.append(search.values[slot])
    return tuple(parts)


@final
class Listed(Join):
    """Binds a value to each constant of a list."""

    def __init__(self, slot: i64, options: list[Any]) -> None:
        super().__init__()
        self.slot: Final = slot
        self.options: Final = options

    def count(self, search: Search, may_index: bool) -> i64:
        return len(self.options)

    def run(self, search: Search) -> bool:
        for option in self.options:
            search.values[self.slot] = option
            if self.then.run(search):
                return True
        return False


@final
class Members(Join):
    """Binds each rule of a clause whose constants fit the values that are bound, and binds its other constants.

    `slots` has the slot of each constant, and `known` says which of them are bound. A `threshold` is the position of a
    constant, a comparison and a slot: only rules whose constant stands so to the value there are taken.
    """

    def __init__(
        self, members: list[Member], slots: list[int], known: list[int], threshold: tuple[int, str, int] | None
    ) -> None:
        super().__init__()
        self.slots: Final = slots
        self.known: Final = [slots[at] for at in known]
        self.unknown: Final = [at for at in range(len(slots)) if at not in known]
        self.threshold: Final = threshold
        self.groups: Final[dict[object, list[Member]]] = {}
        self.bounds: Final[dict[object, list[Any]]] = {}
        for member in members:
            self.groups.setdefault(tuple([member.constants[at] for at in known]), []).append(member)
        if threshold is not None:
            for key, group in self.groups.items():
                order = sorted([(member.constants[threshold[0]], at) for at, member in enumerate(group)])
                group[:], self.bounds[key] = [group[at] for _, at in order], [bound for bound, _ in order]

    def count(self, search: Search, may_index: bool) -> i64:
        _, start, stop = self._fitting(search)
        return stop - start

    def run(self, search: Search) -> bool:
        group, start, stop = self._fitting(search)
        for at in range(start, stop):
            search.spend(1)
            member = search.member = group[at]
            for position in self.unknown:
                search.values[self.slots[position]] = member.constants[position]
            if self.then.run(search):
                return True
        return False

    def _fitting(self, search: Search) -> tuple[list[Member], i64, i64]:
        key = tuple([search.values[slot] for slot in self.known])
        group = self.groups.get(key)
        if group is None:
            return [], 0, 0
        if self.threshold is None:
            return group, 0, len(group)
        _, op, slot = self.threshold
        value = search.values[slot]
        if not is_number(value):
            return group, 0, 0
        if op[0] == "<":
            return group, 0, bisect_right(self.bounds[key], value)
        return group, bisect_left(self.bounds[key], value), len(group)
