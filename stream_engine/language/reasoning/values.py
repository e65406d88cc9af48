"""What comparisons say about values that are not known."""

import operator
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

from stream_engine.language.syntax import Comparison, Constant, Count, In, Value

Slot: TypeAlias = Hashable
"""Stands for one unknown value."""

MIRRORED: dict[Comparison, Comparison] = {"=": "=", "<>": "<>", "<": ">", "<=": ">=", ">": "<", ">=": "<="}
_ORDERS: dict[str, Any] = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def compares(left: Value, op: Comparison, right: Value) -> bool:
    """A comparison of two constants, as rules mean it."""
    if op in ("=", "<>"):
        return (Constant(left) == Constant(right)) == (op == "=")
    if isinstance(left, bool) or isinstance(right, bool) or isinstance(left, str) != isinstance(right, str):
        return False
    return bool(_ORDERS[op](left, right))


class Bound(NamedTuple):
    """The value stands in this comparison with a constant."""

    op: Literal["<>", "<", "<=", ">", ">="]
    value: Value


class OneOf(NamedTuple):
    """The value is one of these."""

    options: frozenset[Constant]


Test: TypeAlias = Bound | OneOf


def as_test(op: Comparison, value: Value) -> Test:
    return OneOf(frozenset([Constant(value)])) if op == "=" else Bound(op, value)


def count_test(count: Count) -> Test:
    """The test of a count. It is never strict, since counts are whole numbers."""
    if count.op in ("<", ">"):
        return Bound("<=", count.bound - 1) if count.op == "<" else Bound(">=", count.bound + 1)
    return as_test(count.op, count.bound)


def membership_tests(term: In) -> list[Test]:
    """What the item of `IN` or `NOT IN` passes."""
    return [Bound("<>", option.value) for option in term.options] if term.negated else [OneOf(frozenset(term.options))]


def passes(value: Value, test: Test) -> bool:
    return Constant(value) in test.options if isinstance(test, OneOf) else compares(value, test.op, test.value)


def candidates(tests: Sequence[Test]) -> list[Value] | None:
    """The values that pass all the tests, if a test lists them."""
    listed = next((test for test in tests if isinstance(test, OneOf)), None)
    if listed is None:
        return None
    return [option.value for option in listed.options if all(passes(option.value, test) for test in tests)]


def impossible(tests: Sequence[Test]) -> bool:
    """Whether no value passes all the tests."""
    if (values := candidates(tests)) is not None:
        return not values
    bounds = [test for test in tests if isinstance(test, Bound) and test.op != "<>"]
    if not all(
        compares(bound.value, "<=", bounds[0].value) or compares(bound.value, ">", bounds[0].value) for bound in bounds
    ):
        return True
    return any(
        not compares(low.value, "<=" if (low.op, high.op) == (">=", "<=") else "<", high.value)
        for low in bounds
        for high in bounds
        if low.op[0] == ">" and high.op[0] == "<"
    )


def entails(tests: Sequence[Test], goal: Test) -> bool:
    """Whether every value that passes the tests passes `goal`."""
    if (values := candidates(tests)) is not None:
        return all(passes(value, goal) for value in values)
    if isinstance(goal, OneOf):
        return False
    if goal.op == "<>":
        return not all(passes(goal.value, test) for test in tests)
    return any(
        isinstance(test, Bound)
        and test.op != "<>"
        and test.op[0] == goal.op[0]
        and (passes(test.value, goal) or (test.op in "<>" and compares(test.value, "=", goal.value)))
        for test in tests
    )


@dataclass
class Unknowns:
    """Tests on slots, and comparisons between them. A slot may be without a value until something compares it."""

    _tests: dict[Slot, tuple[Test, ...]] = field(default_factory=dict)
    """Has the slots that are known to have a value."""
    _equals: dict[Slot, frozenset[Slot]] = field(default_factory=dict)
    _below: dict[tuple[Slot, Slot], bool] = field(default_factory=dict)
    """Whether the first is strictly less than the second, for pairs that are in order. Closed under transitivity."""
    _unequal: set[tuple[Slot, Slot]] = field(default_factory=set)

    def copy(self) -> "Unknowns":
        return Unknowns(dict(self._tests), dict(self._equals), dict(self._below), set(self._unequal))

    def restrict(self, slot: Slot, *tests: Test) -> None:
        """The slot has a value, which passes the tests."""
        self._tests[slot] = tuple(dict.fromkeys((*self._tests.get(slot, ()), *tests)))

    def share(self, left: Slot, right: Slot) -> None:
        """Both have the same value, or neither has one."""
        merged = self._equal_to(left) | self._equal_to(right)
        self._equals.update(dict.fromkeys(merged, merged))

    def relate(self, left: Slot, op: Comparison, right: Slot) -> None:
        self.restrict(left)
        self.restrict(right)
        if op == "=":
            self.share(left, right)
        elif op == "<>":
            self._unequal |= {(left, right), (right, left)}
        else:
            self._order(*((left, right) if op[0] == "<" else (right, left)), strict=op in "<>")

    def tests(self, slot: Slot) -> list[Test]:
        return [test for equal in self._equal_to(slot) for test in self._tests.get(equal, ())]

    def shared(self, left: Slot, right: Slot) -> bool:
        return right in self._equal_to(left)

    def related(self, left: Slot, op: Comparison, right: Slot) -> bool:
        """Whether the comparison is certain."""
        if op[0] == ">":
            return self.related(right, MIRRORED[op], left)
        if op == "=" and self.shared(left, right):
            return any(equal in self._tests for equal in self._equal_to(left))
        if op == "<>" and (
            (left, right) in self._unequal or self._below.get((left, right)) or self._below.get((right, left))
        ):
            return True
        if op in ("<", "<=") and (left, right) in self._below and (op == "<=" or self._below[left, right]):
            return True
        values = candidates(self.tests(right))
        return bool(values) and all(entails(self.tests(left), as_test(op, value)) for value in values or ())

    def clash(self) -> Slot | None:
        """A slot that no value fits."""
        for slot in self._tests:
            if impossible(self.tests(slot)):
                return slot
        for (low, high), strict in self._below.items():
            if (strict and self.shared(low, high)) or impossible([*self.tests(low), *self._ceilings(high, strict)]):
                return low
        return next((left for left, right in self._unequal if self.shared(left, right)), None)

    def _equal_to(self, slot: Slot) -> frozenset[Slot]:
        return self._equals.get(slot) or frozenset([slot])

    def _order(self, low: Slot, high: Slot, strict: bool) -> None:
        lower = [(low, False), *((first, is_strict) for (first, last), is_strict in self._below.items() if last == low)]
        higher = [
            (high, False),
            *((last, is_strict) for (first, last), is_strict in self._below.items() if first == high),
        ]
        for first, strict_before in lower:
            for last, strict_after in higher:
                self._below[first, last] = self._below.get((first, last)) or strict_before or strict or strict_after

    def _ceilings(self, slot: Slot, strict: bool) -> Iterable[Test]:
        """The tests that a value below this slot passes."""
        tests = self.tests(slot)
        if (values := candidates(tests)) and len(values) == 1:
            return [Bound("<" if strict else "<=", values[0])]
        return [test for test in tests if isinstance(test, Bound) and test.op in ("<", "<=")]
