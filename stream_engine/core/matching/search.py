"""The state of a running plan, and the four things that it is made of and runs for: steps, tests, goals and targets.

A plan matches one tuple at a time, depth first. Each variable has a slot: a node's code or an edge's reference lies
in `codes`, and a value in `values`.
"""

from collections.abc import Callable
from typing import Any, Final, final

from mypy_extensions import i64

from stream_engine.arrays import FOREVER, TIMELESS
from stream_engine.core.matching.predicates import Oracle
from stream_engine.core.store.columns import Longs, Stack
from stream_engine.core.store.lookups import Lookups
from stream_engine.core.store.rows import ANY_RANK, NOW
from stream_engine.core.store.store import Store
from stream_engine.core.store.table import Table

EARLIEST: Final = TIMELESS // 2
LATEST: Final = FOREVER // 2
"""Bounds on t* that leave it free."""

USUAL: Final = 0
EARLIER: Final = 1
"""An edge that another site answers for if it is new. It is sought in the view `earlier`."""
LOOSE: Final = 2
"""An atom that only guides the search. It is sought among the rows of before the step and of now."""
STEADY: Final = 3
"""An atom that is sought among the rows which the step has not changed."""

NO_LAYER: Final = -1
"""The layer of a search in which ranks do not matter."""

CLAMPS: Final = 1
SCALES: Final = 2
SHIFTS: Final = 4
"""The `effects` of a head on a value of its cycle: it may pass a bound, be multiplied, and be added to."""

HEAD_IS_BOUND: Final = 0
TRIGGER_IS_BOUND: Final = 1
"""The stages at which a plan that follows a change asks its goal."""


class Step:
    def run(self, search: "Search") -> bool:
        """Go on from a partial match, with each way to extend it. `True` ends the search."""
        raise NotImplementedError


class Test:
    """A step with one outcome at most, which may bind variables. `about` is the atom that it stands for."""

    def __init__(self) -> None:
        self.about: object = None

    def holds(self, search: "Search") -> bool:
        raise NotImplementedError


class Goal:
    """What a search is for."""

    def wants(self, search: "Search", stage: i64) -> bool:
        """Whether a partial match can still be of use. The plan asks as it binds the variables of each stage."""
        return True

    def take(self, search: "Search") -> bool:
        """Take a match. `True` ends the search."""
        return True


class Target:
    """Where the results of some heads are kept, each as a row of `table`.

    It lists itself in `to_report` when a batch first touches it. Targets report in the order of their `order`.
    """

    def __init__(self, table: Table, to_report: list[Any]) -> None:
        self.table: Final = table
        self.clauses: list[Any] = []
        """The clauses that give its results, in the order of their first rules."""
        self.order: i64 = 0
        self.is_choosy = False
        """Whether it turns most matches down, so that it is best asked first."""
        self.touched: Final = Stack()
        """What the batch's report has to look at."""
        self._to_report: Final = to_report

    def touch(self, item: i64) -> None:
        if not self.touched.size:
            self._to_report.append(self)
        self.touched.push(item)

    def locate(self, search: "Search") -> i64:
        """The row of a match's result, in whatever state, or 0."""
        raise NotImplementedError

    def admit(self, search: "Search", row: i64, rank: i64) -> None:
        """Let a match's result stand. It has `row` already, unless that is 0."""
        raise NotImplementedError

    def dismiss(self, row: i64) -> None:
        raise NotImplementedError

    def load(self, search: "Search", row: i64) -> bool:
        """Bind a head to the result in a row, if it can be that."""
        raise NotImplementedError

    def put_off(self, search: "Search") -> bool:
        """Note a match among the context's look-ups, if its head is all that counts of it, and say whether it did."""
        return False

    def owns(self, search: "Search") -> bool:
        """Whether a match is this engine's to take."""
        return True

    def is_needless(self, search: "Search") -> bool:
        """Whether it would turn down all matches with this head. Only one that `is_choosy` is asked."""
        return False

    def is_unsettled(self, row: i64) -> bool:
        """Whether a standing result still wants to hear of further matches."""
        return False

    def hear(self, search: "Search", row: i64) -> None:
        pass

    def is_safe(self, row: i64) -> bool:
        """Whether a result stands even without a match."""
        return False


class Memory:
    """What a search keeps from step to step. It is listed in the search's `memories` when it is made."""

    def settle(self) -> None:
        """Take in the changes of the step, whose layer is up to date."""


@final
class Member:
    """One head of one rule, in a clause. `constants` are those in which the clause's members differ."""

    def __init__(self, rule: str, order: i64, target: Target, constants: list[Any]) -> None:
        self.rule: Final = rule
        self.order: Final = order
        self.target: Final = target
        self.constants: Final = constants
        self.results: i64 = 0


@final
class Context:
    """What the searches of one graph share. `pause` must be interpreted, since that is what lets signals through."""

    def __init__(self, store: Store, oracles: dict[str, Oracle], row_budget: i64, pause: Callable[[], None]) -> None:
        self.store: Final = store
        self.oracles: Final = oracles
        self.row_budget: Final = row_budget
        self.pause: Final = pause
        self.rows: i64 = 0
        """How many rows have been looked at: the unit of work."""
        self.rows_by_rule: Final[dict[str, int]] = {}
        """An estimate for this batch: the rule that is running at a pause gets all the rows since the last."""
        self._next_pause: i64 = row_budget
        self.is_rehearsing = False
        """Whether searches only collect the pairs that they need scores for."""
        self.lookups: Final = Lookups()
        self.few: i64 = 16
        """Work on no more rows than this is simply done, with nothing kept or tried to save it."""

    def spend(self, rows: i64, search: "Search | None") -> None:
        self.rows += rows
        if self.rows >= self._next_pause:
            self._rest(search)

    def _rest(self, search: "Search | None") -> None:
        if search is not None:
            rule = search.member.rule
            self.rows_by_rule[rule] = self.rows_by_rule.get(rule, 0) + self.row_budget
        self._next_pause = self.rows + self.row_budget
        self.pause()


@final
class Search:
    def __init__(self, context: Context, member: Member) -> None:
        self.context: Final = context
        self.store: Final = context.store
        self.codes: Final = Longs()
        self.values: Final[list[Any]] = []
        self.member = member
        self.goal = Goal()
        self.view: i64 = NOW
        self.earlier: i64 = NOW
        self.layer: i64 = NO_LAYER
        self.below: i64 = ANY_RANK
        """Rows of the tables of `layer` count only if their mark is below this."""
        self.least: i64 = 0
        """A result can rest on the row that the search started from only if its mark is at least this."""
        self.was_outranked = False
        """Whether a row has been passed over for its rank alone."""
        self.low_ms: i64 = EARLIEST
        self.high_ms: i64 = LATEST
        """Bounds on t*. Each event of a match narrows them, and the trigger makes them meet."""
        self.is_unsure = False
        """Whether this run has missed a score, so that what it finds does not count."""

        self.seed: i64 = 0
        """The row of a value that the search started from, if the head's value is made from that."""
        self.memories: list[Memory] = []

        self.head: Final = Stack()
        """The slots of the head's nodes, and then of its values."""
        self.names: list[str] = []
        """Those of a deduced edge's attributes."""
        self.effects = 0
        self.value_is_fixed = False
        self.target_slot: i64 = 0
        self.witness: Final = Stack()
        """The slots of the nodes that a record's `match` shows."""
        self.variables: tuple[str, ...] = ()
        """Their names."""

    def run(self, plan: Step) -> bool:
        """Run a plan. Models are asked outside it, for all the pairs that it has missed, and then it runs again."""
        context = self.context
        self.spend(1)
        self.is_unsure = False
        ended = plan.run(self)
        while self.is_unsure and not context.is_rehearsing:
            for oracle in context.oracles.values():
                oracle.ask(context.row_budget)
            self.is_unsure = False
            ended = plan.run(self)
        return ended

    def spend(self, rows: i64) -> None:
        self.context.spend(rows, self)

    def limit(self, table: Table) -> i64:
        if table.layer == self.layer:
            return self.below
        return ANY_RANK

    def admits(self, mark: i64, view: i64, below: i64) -> bool:
        if mark & view and mark >= below:
            self.was_outranked = True
        return mark & view != 0 and mark < below

    def table_of(self, edge: i64) -> Table:
        return self.store.tables[edge >> 32]

    def bind_ends(self, src: i64, dst: i64) -> bool:
        """Bind a head that is a link. Its two ends may be one variable."""
        self.codes[self.head[0]] = src
        self.codes[self.head[1]] = dst
        return self.codes[self.head[0]] == src

    def compare_witness(self, others: Stack, start: i64, count: i64) -> i64:
        """-1, 0 or 1, as the ids of the first `count` shown nodes come before, with or after those of `others`."""
        for at in range(count):
            ours, theirs = self.codes[self.witness[at]], others[start + at]
            if ours != theirs:
                first: str = self.store.names.names[ours]
                second: str = self.store.names.names[theirs]
                return -1 if first < second else 1
        return 0


def reference(table: Table, row: i64) -> i64:
    """An edge as one number."""
    return table.number << 32 | row


def row_of(edge: i64) -> i64:
    return edge & 0xFFFF_FFFF
