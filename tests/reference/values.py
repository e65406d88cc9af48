"""Numbers, texts, booleans and arrays, and the operators on them. `None` is a missing value, and an array a tuple.

An event's time is a fraction, so that sums and differences of times are exact.
"""

import operator
from fractions import Fraction
from math import fmod, inf, isfinite
from typing import NamedTuple

COMPARISONS = {
    "=": operator.eq,
    "<>": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
OPERATIONS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
LONGEST_TEXT = 65_536


class Typed(NamedTuple):
    """A value that compares as the language says: 1 equals 1.0, but neither equals true."""

    is_boolean: bool
    value: object


def typed(value):
    return Typed(isinstance(value, bool), tuple(value) if isinstance(value, list) else value)


def stored(value):
    """A value as a fact or an alert has it."""
    return None if value is None else typed(whole(plain(value)))


def is_number(value):
    return type(value) in (int, float, Fraction)


def is_endless(value):
    """Whether it stands for a value that would improve for ever."""
    return value in (inf, -inf)


def whole(value):
    """A stored 1.0 is the integer 1."""
    if isinstance(value, list | tuple):
        return tuple(map(whole, value))
    return int(value) if isinstance(value, float) and value.is_integer() and -(2**63) <= value < 2**63 else value


def plain(value):
    return float(value) if type(value) is Fraction else value


def bounded(value):
    """A result, or `None` if it is too large."""
    if isinstance(value, str):
        return value if len(value) <= LONGEST_TEXT else None
    if isinstance(value, float):
        return value if isfinite(value) else None
    return value if not isinstance(value, int) or -(2**63) <= value < 2**63 else None


def calculate(op, left, right):
    if op == "||":
        return bounded(left + right) if isinstance(left, str) and isinstance(right, str) else None
    if not (is_number(left) and is_number(right)) or (op in "/%" and right == 0):
        return None
    if is_endless(left) or is_endless(right):
        return 0 if op == "*" and 0 in (left, right) else OPERATIONS[op](left, right)
    if op in "+-" and Fraction in (type(left), type(right)):
        return OPERATIONS[op](Fraction(str(left)), Fraction(str(right)))
    return bounded(OPERATIONS.get(op, _remainder)(plain(left), plain(right)))


def _remainder(left, right):
    if isinstance(left, int) and isinstance(right, int):
        return abs(left) % abs(right) * (-1 if left < 0 else 1)
    return fmod(left, right)


def compare(op, left, right):
    left, right = plain(left), plain(right)
    if op in ("=", "<>"):
        return COMPARISONS[op](typed(left), typed(right))
    ordered = (is_number(left) and is_number(right)) or (isinstance(left, str) and isinstance(right, str))
    return ordered and COMPARISONS[op](left, right)


def aggregate(function, terms, distinct=False):
    terms = [plain(term) for term in terms if term is not None]
    if distinct:
        terms = [one.value for one in dict.fromkeys(map(typed, terms))]
    if function == "COUNT":
        return len(terms)
    numbers = [term for term in terms if is_number(term)]
    if function in ("MIN", "MAX"):
        ordered = numbers or [term for term in terms if isinstance(term, str)]
        return (min if function == "MIN" else max)(ordered, default=None)
    exact = sum(map(Fraction, numbers))
    if function == "AVG":
        return float(exact / len(numbers)) if numbers else None
    try:
        return bounded(int(exact) if all(isinstance(number, int) for number in numbers) else float(exact))
    except OverflowError:
        return None
