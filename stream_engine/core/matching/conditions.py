"""The tests of a plan."""

from typing import Any, Final, final

from mypy_extensions import i64

from stream_engine.arrays import FOREVER, TIMELESS
from stream_engine.core.matching.operands import Operand, is_number
from stream_engine.core.matching.search import Search, Step, Test
from stream_engine.core.matching.sight import Sight
from stream_engine.core.store.index import BY_SRC
from stream_engine.core.store.rows import ANY_RANK, BEFORE, NOW
from stream_engine.core.store.symbols import UNKNOWN
from stream_engine.core.store.table import Table

MISSING: Final = 0
OUTRANKED: Final = 1
FOUND: Final = 2
"""What a look-up or a check comes to. `OUTRANKED`: it might have succeeded with facts of any rank."""

_LESS: Final = 1
_EQUAL: Final = 2
_GREATER: Final = 4
_OUTCOMES: Final = {"<": 1, "<=": 3, "=": 2, "<>": 5, ">=": 6, ">": 4}
"""For each comparison, the outcomes that pass it."""


@final
class Equate(Test):
    """Binds a value's variable, or tests it if it is bound."""

    def __init__(self, slot: i64, operand: Operand, binds: bool, is_optional: bool = False) -> None:
        super().__init__()
        self.slot: Final = slot
        self.operand: Final = operand
        self.binds: Final = binds
        self.is_optional: Final = is_optional

    def holds(self, search: Search) -> bool:
        value = self.operand.value(search)
        if value is None and not self.is_optional:
            return False
        if self.binds:
            search.values[self.slot] = value
            return True
        return are_equal(value, search.values[self.slot])


@final
class Order(Test):
    """Any comparison but `=`. Only two numbers or two strings have an order."""

    def __init__(self, op: str, left: Operand, right: Operand, cyclic: i64 = 0) -> None:
        super().__init__()
        self.passes: Final[i64] = _OUTCOMES[op]
        self.cyclic: Final = cyclic
        self.left: Final = left
        self.right: Final = right

    def holds(self, search: Search) -> bool:
        left, right = self.left.value(search), self.right.value(search)
        if left is None or right is None:
            return False
        if self.passes == _LESS | _GREATER:
            return not are_equal(left, right)
        if not (isinstance(right, str) if isinstance(left, str) else is_number(left) and is_number(right)):
            value, bound = (left, right) if self.cyclic == 1 else (right, left)
            return self.cyclic != 0 and is_number(value) and isinstance(bound, str)
        if self.passes & _LESS:
            return bool(left <= right if self.passes & _EQUAL else left < right)
        return bool(left >= right if self.passes & _EQUAL else left > right)


@final
class IsAmong(Test):
    def __init__(self, slot: i64, options: set[Any], wanted: bool) -> None:
        super().__init__()
        self.slot: Final = slot
        self.options: Final = options
        self.wanted: Final = wanted

    def holds(self, search: Search) -> bool:
        return (search.values[self.slot] in self.options) == self.wanted


@final
class AreSame(Test):
    def __init__(self, left: i64, right: i64, equal: bool) -> None:
        super().__init__()
        self.left: Final = left
        self.right: Final = right
        self.equal: Final = equal

    def holds(self, search: Search) -> bool:
        return (search.codes[self.left] == search.codes[self.right]) == self.equal


@final
class CopyNode(Test):
    def __init__(self, node: i64, source: i64) -> None:
        super().__init__()
        self.node: Final = node
        self.source: Final = source

    def holds(self, search: Search) -> bool:
        search.codes[self.node] = search.codes[self.source]
        return True


@final
class NodeById(Test):
    def __init__(self, node: i64, value: i64) -> None:
        super().__init__()
        self.node: Final = node
        self.value: Final = value

    def holds(self, search: Search) -> bool:
        code = search.store.names.code(search.values[self.value])
        search.codes[self.node] = code
        return code > UNKNOWN


@final
class HasLabel(Test):
    def __init__(self, node: i64, label: i64, sight: Sight) -> None:
        super().__init__()
        self.node: Final = node
        self.label: Final = label
        self.sight: Final = sight

    def holds(self, search: Search) -> bool:
        node, view, store = search.codes[self.node], self.sight.view(search), search.store
        if not store.further and (view == NOW or not store.nodes.changed.size):
            return store.label_of(node) == self.label
        return store.nodes.find(node, self.label, view, ANY_RANK, TIMELESS, FOREVER) != 0


@final
class HasRow(Test):
    """The node has an attribute; or in the table of nodes, is in the graph."""

    def __init__(self, table: Table, node: i64, sight: Sight) -> None:
        super().__init__()
        self.table: Final = table
        self.node: Final = node
        self.sight: Final = sight

    def holds(self, search: Search) -> bool:
        table, node = self.table, search.codes[self.node]
        view, below, index = self.sight.view(search), self.sight.below(search, table), table.index(BY_SRC)
        row = index.head(node)
        while row and not (table.src(row) == node and search.admits(table.mark(row), view, below)):
            row = index.older(row)
        return row != 0


@final
class Probe(Test):
    """There is an edge between two nodes, and it does not matter which."""

    def __init__(self, tables: list[Table], src: i64, dst: i64, directed: bool, sight: Sight) -> None:
        super().__init__()
        self.tables: Final = tables
        self.src: Final = src
        self.dst: Final = dst
        self.directed: Final = directed
        self.sight: Final = sight
        self.is_last = False
        """Whether it alone decides a check that gets this far, so that it can be put off."""

    def holds(self, search: Search) -> bool:
        src, dst = search.codes[self.src], search.codes[self.dst]
        for table in self.tables:
            if self._finds(search, table, src, dst) or (not self.directed and self._finds(search, table, dst, src)):
                return True
        return False

    def _finds(self, search: Search, table: Table, src: i64, dst: i64) -> bool:
        sight = self.sight
        below = sight.below(search, table)
        if self.is_last and search.context.lookups.put_off(table, src, dst, below):
            return False
        found = probe(table, src, dst, sight.view(search), below, sight.low_ms(search), sight.high_ms(search))
        if found == OUTRANKED:
            search.was_outranked = True
        return found == FOUND


def probe(table: Table, src: i64, dst: i64, view: i64, below: i64, low_ms: i64, high_ms: i64) -> i64:
    row = table.find(src, dst, view, ANY_RANK, low_ms, high_ms)
    if not row:
        return MISSING
    # If the latest row is deduced, one with an id or with attributes may still lie behind it.
    if table.mark(row) < below or (not table.by_link.is_short and table.find(src, dst, view, below, low_ms, high_ms)):
        return FOUND
    return FOUND if table.is_given(src, dst, view) else OUTRANKED


@final
class AnyMatch(Test):
    """One of some plans has a match; or if `wanted` is false, none has."""

    def __init__(self, plans: list[Step], wanted: bool) -> None:
        super().__init__()
        self.plans: Final = plans
        self.wanted: Final = wanted

    def holds(self, search: Search) -> bool:
        for plan in self.plans:
            if plan.run(search):
                return self.wanted
        return not self.wanted


@final
class Tally(Step):
    """The end of a count's plan. It stops the search once more matches could not change the outcome."""

    def __init__(self, slot: i64, op: str, bound: int) -> None:
        self.slot: Final = slot
        self.enough: Final = bound + (op not in (">=", "<"))
        self.seen: Final[set[int]] = set()

    def run(self, search: Search) -> bool:
        self.seen.add(search.codes[self.slot])
        return len(self.seen) >= self.enough


@final
class CountPasses(Test):
    def __init__(self, plan: Step, tally: Tally, op: str, bound: int) -> None:
        super().__init__()
        self.plan: Final = plan
        self.tally: Final = tally
        self.passes: Final[i64] = _OUTCOMES[op]
        self.bound: Final = bound

    def holds(self, search: Search) -> bool:
        self.tally.seen.clear()
        self.plan.run(search)
        count = len(self.tally.seen)
        return self.passes & (_LESS if count < self.bound else _GREATER if count > self.bound else _EQUAL) != 0


@final
class ScorePasses(Test):
    """A score that is not known yet is put on the waiting list, and makes the search unsure."""

    def __init__(self, scores: tuple[Any, Any], left: i64, right: i64, is_timed: bool, op: str, bound: float) -> None:
        super().__init__()
        self.known: Final[dict[object, Any]] = scores[0]
        self.waiting: Final[dict[object, None]] = scores[1]
        self.left: Final = left
        self.right: Final = right
        self.is_timed: Final = is_timed
        self.passes: Final[i64] = _OUTCOMES[op]
        self.bound: Final = bound

    def holds(self, search: Search) -> bool:
        pair: object = search.codes[self.left], search.codes[self.right], search.low_ms if self.is_timed else 0
        score = self.known.get(pair)
        if score is None:
            self.waiting[pair] = None
            search.is_unsure = True
            return False
        outcome = _LESS if score < self.bound else _GREATER if score > self.bound else _EQUAL
        return self.passes & outcome != 0 and bool(score == score)


@final
class AssumedBefore(Test):
    """A test that needs a model which follows the graph. What that said before the step is not known, so it passes."""

    def __init__(self, test: Test) -> None:
        super().__init__()
        self.test: Final = test

    def holds(self, search: Search) -> bool:
        return search.view == BEFORE or self.test.holds(search)


@final
class IsWanted(Test):
    def __init__(self, stage: i64) -> None:
        super().__init__()
        self.stage: Final = stage

    def holds(self, search: Search) -> bool:
        return search.goal.wants(search, self.stage)


def are_equal(left: object, right: object) -> bool:
    return left is right or bool(left == right)
