"""The comparisons of the language, on two values that are at hand."""

import operator

from stream_engine.core.matching.operands import is_number
from stream_engine.core.store.symbols import as_key

_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def passes(op: str, left: object, right: object) -> bool:
    """`None` is a missing value, which passes none. Only two numbers or two texts have an order."""
    first, second = as_key(left), as_key(right)
    if first is None or second is None:
        return False
    if op not in _ORDERS:
        return bool(first == second) == (op == "=")
    has_order = isinstance(second, str) if isinstance(first, str) else is_number(first) and is_number(second)
    return has_order and bool(_ORDERS[op](first, second))
