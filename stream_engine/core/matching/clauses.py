"""A clause: rules of one shape, with a plan for each way of asking about their matches."""

from collections.abc import Callable
from typing import Any, Final, final

from mypy_extensions import i64

from stream_engine.arrays import TIMELESS
from stream_engine.core.matching.aggregates import Terms
from stream_engine.core.matching.alarms import Alarms
from stream_engine.core.matching.predicates import Oracle
from stream_engine.core.matching.scans import Scan
from stream_engine.core.matching.search import Goal, Member, Search, Step, Target, reference
from stream_engine.core.matching.sight import Sight
from stream_engine.core.matching.spans import Span
from stream_engine.core.store.columns import Stack
from stream_engine.core.store.rows import ANY_RANK, FRESH, GONE, NOW, OLD, RANK
from stream_engine.core.store.table import Table

_UNLIMITED: Final = 2**40


@final
class Plan:
    """Steps that are planned when they are first needed."""

    def __init__(self, make: Callable[[], Step]) -> None:
        self._make: Final = make
        self.planned: Step | None = None

    def first(self) -> Step:
        if self.planned is None:
            self.planned = self._make()
        return self.planned


@final
class Clause:
    """`whole` finds all matches of the search's member. `check` and `witness` start from a result."""

    def __init__(self, search: Search, members: list[Member], whole: Plan, check: Plan, witness: Plan) -> None:
        self.search: Final = search
        self.members: Final = members
        self.whole: Final = whole
        self.check: Final = check
        self.witness: Final = witness
        self.partial: Final[list[Plan]] = []
        """They start from a part of a result: the group of a combined value, or either end of a merge. Two more
        for a merge find its witness."""
        self.terms: Final[list[Terms]] = []
        """Those of the values that its head combines."""
        self.form: Any = None
        """Its lowered head, with the frame that its plans are made in."""
        self.sites: Final[list[Site]] = []
        self.constants: dict[str, Any] = {}
        """Those in which its members differ are `None` here, and have the `constant_slots`."""
        self.constant_slots: list[int] = []
        self.horizon_ms: i64 = 0
        self.wait_ms: i64 = 0
        self.from_ms: i64 = TIMELESS
        self.wake_ms: i64 = TIMELESS
        """The hold on its rules. While it has a `wake_ms` it sleeps: no change and no result leads to it."""
        self.has_models = False
        self.rows: i64 = 0
        """The work that following changes has taken."""

    def look(self, view: i64, earlier: i64, below: i64) -> Search:
        search = self.search
        search.view, search.earlier, search.below = view, earlier, below
        search.least = search.context.lookups.tag = RANK
        search.seed = 0
        return search

    def ask(self, plan: Plan, target: Target, row: i64, below: i64) -> bool:
        """Run a plan from a result, on the graph as it is now."""
        search = self.search
        search.view, search.earlier, search.below, search.was_outranked = NOW, NOW, below, False
        search.values[search.target_slot] = target
        return target.load(search, row) and search.run(plan.first())

    def start(self, target: Target, goal: Goal, below: i64) -> Search:
        """Prepare to run a partial plan, on the graph as it is now."""
        search = self.look(NOW, NOW, below)
        search.goal, search.values[search.target_slot] = goal, target
        return search

    def allow_delays(self) -> None:
        """Let the coming searches put off their matches, if it is clear whose those are."""
        if len(self.members) == 1 and not self.has_models:
            self.search.context.lookups.allowance = _UNLIMITED

    def catch_up(self, is_done: bool) -> None:
        """Between two searches, give the goal the matches that were put off, if they are enough or the last."""
        search, lookups = self.search, self.search.context.lookups
        if is_done or lookups.is_due():
            for at in range(lookups.fetch()):
                search.bind_ends(lookups.src(at), lookups.dst(at))
                search.least = lookups.tag_of(at)
                search.goal.take(search)
            if not is_done:
                lookups.allowance = _UNLIMITED

    def choose(self, member: Member) -> None:
        self.search.member = member
        for slot, constant in zip(self.constant_slots, member.constants, strict=True):
            self.search.values[slot] = constant

    def match_all(self, member: Member) -> None:
        self.choose(member)
        self.search.run(self.whole.first())


@final
class Site:
    """A place where a change enters a clause: an edge, the edges of a path, the time, or else a node whose label, value
    or scores have changed.

    `sign` is 1 if a new row there can only give matches, -1 if it can only take them, and else 0.
    """

    def __init__(self, clause: Clause, about: object, sign: i64, node: i64, plan: Plan) -> None:
        self.clause: Final = clause
        self.about: Final = about
        self.sign: Final = sign
        self.src: Final = node
        self.plan: Final = plan
        self.tables: list[Table] = []
        self.oracle: Oracle | None = None
        self.span: Span | None = None
        self.alarms: Alarms | None = None
        self.alarmed: list[int] = []
        """The slots of the nodes that an alarm binds."""
        self.seen: set[object] = set()
        """The bindings that its plan has gone on from, while it follows one stretch."""
        self.carries = False
        """Whether the head's value is made from the one that changes here, in a cycle."""
        self.label: i64 = -1
        """The only label of a node that matters here, if there is one."""
        self.earlier: list[list[Table]] = []
        """The tables of each edge that must be old for a match to be this site's."""
        self.edge: i64 = -1
        self.dst: i64 = -1
        self.directed = True
        self.sight: Sight | None = None
        self.is_trigger = False
        self.is_linkwise = False
        """Whether it makes no difference which occurrence of a link is matched."""

    def states(self, is_gain: bool) -> i64:
        """The states of the rows that can give matches here, or that can take them."""
        return FRESH | GONE if not self.sign else FRESH if (self.sign > 0) == is_gain else GONE

    def has_earlier_rows(self) -> bool:
        for tables in self.earlier:
            rows: i64 = 0
            for table in tables:
                rows += table.count_before
            if not rows:
                return False
        return True

    def follow(self, table: Table, start: i64, stop: i64, states: i64, is_gain: bool) -> None:
        """Enter with each of a stretch of the table's changed rows that is in one of `states`."""
        search = self.clause.search
        below, spent = search.limit(table), search.context.rows
        if self.span is not None:
            rows = [table.changed[at] for at in range(start, stop)]
            self.enter_path(table, [row for row in rows if table.mark(row) & states and table.mark(row) < below])
            self.clause.rows += search.context.rows - spent
            return
        can_hide = table.symbols is not None and table.layer != 0 and states != NOW
        self.clause.allow_delays()
        for at in range(start, stop):
            if not (at - start) & 31 and stop - at > 3:
                self.fetch(table, table.changed, at, min(at + 32, stop))
            row = table.changed[at]
            mark = table.mark(row)
            # A given value that comes or goes hides the asserted ones, or uncovers them.
            if (mark & states or (can_hide and mark < RANK and mark & (FRESH | GONE))) and mark < below:
                self.enter(table, row, is_gain)
                self.clause.catch_up(False)
        self.clause.catch_up(True)
        if self.seen:
            self.seen.clear()
        self.clause.rows += search.context.rows - spent

    def fetch(self, table: Table, rows: Stack, start: i64, stop: i64) -> None:
        """Bring into the caches what the searches from some rows will read first."""
        first = self.plan.planned
        if isinstance(first, Scan) and self.edge >= 0:
            first.fetch(table, int(first.near() == self.dst), rows, start, stop)

    def enter(self, table: Table, row: i64, is_gain: bool) -> None:
        src, dst = table.src(row), table.dst(row)
        if self.carries:
            self.clause.search.seed = reference(table, row)
        if self.edge < 0:
            if self.label < 0 or self.label == dst:
                self.enter_node(src)
            return
        may_repeat = table.layer != 0 or not table.by_link.is_short
        if (
            self.is_linkwise
            and may_repeat
            and (table.has_twin(row) or table.is_given(src, dst, OLD if is_gain else NOW))
        ):
            return
        search, sight = self.clause.search, self.sight
        low_ms, high_ms = search.low_ms, search.high_ms
        if sight is None or sight.narrow(search, table.time(row)):
            self._enter_edge(reference(table, row), src, dst)
            if not self.directed and src != dst:
                self._enter_edge(reference(table, row), dst, src)
        search.low_ms, search.high_ms = low_ms, high_ms

    def enter_path(self, table: Table, rows: list[int]) -> None:
        """Enter with the ends of all the walks that may take one of some edges."""
        search, sight, span = self.clause.search, self.sight, self.span
        assert span is not None
        low_ms, high_ms, links = search.low_ms, search.high_ms, dict[tuple[int, int], None]()
        first_ms, last_ms = high_ms, low_ms
        for row in rows:
            if sight is None or sight.narrow(search, table.time(row)):
                links[table.src(row), table.dst(row)] = None
                first_ms, last_ms = min(first_ms, search.low_ms), max(last_ms, search.high_ms)
            search.low_ms, search.high_ms = low_ms, high_ms
        if links:
            search.low_ms, search.high_ms = first_ms, last_ms
            for starts, ends in span.cover(search, list(links)):
                span.starts, span.ends = starts, ends
                search.run(self.plan.first())
            span.starts = span.ends = None
            search.low_ms, search.high_ms = low_ms, high_ms

    def enter_alarmed(self, nodes: tuple[int, ...]) -> None:
        for slot, node in zip(self.alarmed, nodes, strict=True):
            self.clause.search.codes[slot] = node
        self.clause.search.run(self.plan.first())

    def enter_node(self, node: i64) -> None:
        self.clause.search.codes[self.src] = node
        self.clause.search.run(self.plan.first())

    def _enter_edge(self, edge: i64, src: i64, dst: i64) -> None:
        search = self.clause.search
        search.codes[self.edge] = edge
        search.codes[self.src] = src
        search.codes[self.dst] = dst
        if search.codes[self.src] == src:
            search.run(self.plan.first())


@final
class Witness(Goal):
    """Finds the match that a record shows: the least, by its nodes' ids, of the first rule that has one.

    So no record depends on the order of joins, or on how the store lies in memory.
    """

    def __init__(self) -> None:
        self.member: Member | None = None
        self.variables: tuple[str, ...] = ()
        self.nodes: Final = Stack()

    def forget(self) -> None:
        self.member = None

    def rehearse(self, target: Target, rows: list[int]) -> None:
        """Collect the pairs that finding the matches of these rows will ask models about."""
        if any(clause.has_models for clause in target.clauses):
            context = target.clauses[0].search.context
            context.is_rehearsing = True
            try:
                for row in rows:
                    self.find(target, row)
            finally:  # An engine goes on after `current` has been stopped.
                context.is_rehearsing = False

    def find(self, target: Target, row: i64, below: i64 = ANY_RANK) -> Member | None:
        self.forget()
        for one in target.clauses:
            clause: Clause = one
            best = self.member
            if best is not None and best.order < clause.members[0].order:
                break
            clause.search.goal = self
            clause.ask(clause.witness, target, row, below)
        return self.member

    def find_merge(self, merges: Target, node: i64) -> Member | None:
        """The same for the matches that merge a node with another."""
        self.forget()
        for one in merges.clauses:
            clause: Clause = one
            for end in range(2):
                search = clause.start(merges, self, ANY_RANK)
                search.codes[search.head[end]] = node
                search.run(clause.partial[2 + end].first())
        return self.member

    def wants(self, search: Search, stage: i64) -> bool:
        """The member and the first `stage` of the shown nodes are bound."""
        best = self.member
        if best is None or best.order != search.member.order:
            return best is None or search.member.order < best.order
        return search.compare_witness(self.nodes, 0, stage) <= 0

    def take(self, search: Search) -> bool:
        if self.wants(search, search.witness.size):
            self.member, self.variables, self.nodes.size = search.member, search.variables, 0
            for at in range(search.witness.size):
                self.nodes.push(search.codes[search.witness[at]])
        return False
