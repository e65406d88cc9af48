"""The values that conditions compare. They are Python's own, so integers are exact; `None` is a missing one."""

from collections.abc import Callable
from math import inf, isfinite
from typing import Any, Final, final

from mypy_extensions import i64

from stream_engine.arrays import TIMELESS
from stream_engine.core.matching.search import Search, row_of
from stream_engine.core.store.symbols import as_key
from stream_engine.core.store.table import Table

LEAST: Final = -(2**63)
GREATEST: Final = 2**63 - 1


class Operand:
    def value(self, search: Search) -> Any:
        raise NotImplementedError


@final
class Slot(Operand):
    def __init__(self, slot: i64) -> None:
        self.slot: Final = slot

    def value(self, search: Search) -> Any:
        return search.values[self.slot]


@final
class NodeId(Operand):
    def __init__(self, node: i64) -> None:
        self.node: Final = node

    def value(self, search: Search) -> Any:
        return search.store.names.names[search.codes[self.node]]


@final
class GivenValue(Operand):
    """An attribute of a node that no rule asserts."""

    def __init__(self, table: Table, node: i64) -> None:
        self.table: Final = table
        self.node: Final = node

    def value(self, search: Search) -> Any:
        row = self.table.given_value(search.codes[self.node], search.view)
        return search.store.values.names[self.table.dst(row)] if row else None


@final
class Field(Operand):
    def __init__(self, edge: i64, name: str) -> None:
        self.edge: Final = edge
        self.name: Final = name

    def value(self, search: Search) -> Any:
        edge = search.codes[self.edge]
        return search.table_of(edge).field(row_of(edge), self.name)


@final
class Seconds(Operand):
    def __init__(self, edges: list[tuple[int, int]], offset_ms: int) -> None:
        self.edges: Final = edges
        self.offset_ms: Final = offset_ms

    def value(self, search: Search) -> Any:
        total_ms = self.offset_ms
        for sign, slot in self.edges:
            edge = search.codes[slot]
            t_ms = search.table_of(edge).time(row_of(edge))
            if t_ms == TIMELESS:
                return None
            total_ms += sign * int(t_ms)
        return total_ms / 1000


@final
class Calculation(Operand):
    def __init__(self, op: str, left: Operand, right: Operand, is_cyclic: bool) -> None:
        self.op: Final[i64] = "+-*/".index(op)
        self.left: Final = left
        self.right: Final = right
        self.is_cyclic: Final = is_cyclic

    def value(self, search: Search) -> Any:
        return calculate(self.op, self.left.value(search), self.right.value(search), self.is_cyclic)


@final
class Applied(Operand):
    def __init__(self, function: Callable[..., Any], arguments: list[Operand], skips_missing: bool) -> None:
        self._function: Final = function
        self._arguments: Final = arguments
        self._skips_missing: Final = skips_missing

    def value(self, search: Search) -> Any:
        values: list[Any] = []
        for argument in self._arguments:
            if (value := argument.value(search)) is None and not self._skips_missing:
                return None
            values.append(value)
        return self._function(*values)


@final
class Cases(Operand):
    """`parts` are tests and values in turn, and perhaps one last value."""

    def __init__(self, parts: list[Operand]) -> None:
        self._parts: Final = parts

    def value(self, search: Search) -> Any:
        parts = self._parts
        for at in range(0, len(parts) - 1, 2):
            if parts[at].value(search) is not None:
                return parts[at + 1].value(search)
        return parts[-1].value(search) if len(parts) % 2 else None


def calculate(op: i64, left: Any, right: Any, is_cyclic: bool = False) -> Any:
    """`op` is a position in `+-*/`. An integer past 64 bits is missing, and so is a result that is not finite.

    In a cycle those are infinite instead, as a value is that improves for ever.
    """
    if not (is_number(left) and is_number(right)):
        return None
    result: Any
    if op == 0:
        result = left + right
    elif op == 1:
        result = left - right
    elif op == 2:
        result = left * right
    elif right == 0:
        return None
    else:
        result = left / right
    if isfinite(result) if isinstance(result, float) else LEAST <= result <= GREATEST:
        return result
    if not is_cyclic:
        return None
    return inf if result > 0 else -inf if result < 0 else 0


def is_number(value: object) -> bool:
    return isinstance(value, int) or isinstance(value, float)  # noqa: SIM101 - only this form compiles to two tests


def whole(value: Any) -> Any:
    """A value as it is stored: a whole float is its integer."""
    return as_key(value) if isinstance(value, float) else value
