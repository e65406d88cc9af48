"""The functions of values, and the tests on texts."""

import math
import re
from datetime import UTC, datetime, timedelta
from decimal import ROUND_HALF_UP, Context, Decimal
from zoneinfo import ZoneInfo

from tests.reference.values import aggregate, bounded, is_number, plain, typed, whole

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def call(name, arguments):
    if name in ("least", "greatest"):
        return aggregate("MIN" if name == "least" else "MAX", arguments)
    if name == "coalesce":
        return next((value for value in arguments if value is not None), None)
    function, *kinds = FUNCTIONS[name]
    arguments = [
        whole(plain(one)) if kind is integer else plain(one) for kind, one in zip(kinds, arguments, strict=False)
    ]
    if not all(kind(one) for kind, one in zip(kinds, arguments, strict=False)):
        return None
    try:
        return bounded(function(*arguments))
    except (ValueError, OverflowError, LookupError):  # No such root, time, zone or part.
        return None


def contains(op, left, right):
    """`None` if the test does not apply to such values."""
    if op == "IN":
        return typed(plain(left)) in map(typed, right) if isinstance(right, tuple) else None
    if not (text(left) and text(right)):
        return None
    if op == "=~":
        try:
            return bool(re.fullmatch(right, left))
        except re.error:
            return None
    return {"STARTS WITH": left.startswith(right), "ENDS WITH": left.endswith(right), "CONTAINS": right in left}[op]


def text(value):
    return isinstance(value, str)


def integer(value):
    return type(value) is int


def scalar(value):
    return value is not None and not isinstance(value, tuple)


def sized(value):
    return isinstance(value, str | tuple)


def _round(number, decimals=None):
    exact = Decimal(repr(number)).quantize(Decimal(1).scaleb(-(decimals or 0)), ROUND_HALF_UP, Context(prec=1000))
    if isinstance(number, int):
        return int(exact)
    return whole(float(exact)) if decimals is None else float(exact)


def _to_whole(function):
    return lambda number: number if isinstance(number, int) else whole(float(function(number)))


def _substring(whole_text, start, length=None):
    return None if start < 0 or (length or 0) < 0 else whole_text[start:][:length]


def _split_part(whole_text, separator, number):
    return whole_text.split(separator)[number - (number > 0)] if number else None


def _edit_distance(left, right):
    row = list(range(len(right) + 1))
    for i, ours in enumerate(left, 1):
        above, row = row, [i]
        for j, theirs in enumerate(right, 1):
            row.append(min(above[j] + 1, row[j - 1] + 1, above[j - 1] + (ours != theirs)))
    return row[-1]


def _jaro_winkler(left, right):
    if left == right:
        return 1.0
    reach, taken = max(max(len(left), len(right)) // 2 - 1, 0), []
    for i, letter in enumerate(left):
        taken += [j for j, other in enumerate(right) if other == letter and abs(i - j) <= reach and j not in taken][:1]
    if not (common := len(taken)):
        return 0.0
    swaps = sum(right[i] != right[j] for i, j in zip(taken, sorted(taken), strict=True)) // 2
    jaro = (common / len(left) + common / len(right) + (common - swaps) / common) / 3
    prefix = max(size for size in range(5) if left[:size] == right[:size])
    return jaro + prefix * 0.1 * (1 - jaro) if jaro > 0.7 else jaro


def _version(written):
    """Only the order of these texts is the language's, not their spelling."""
    if not (found := re.match(r"[vV]?(\d+(?:\.\d+)*)([^+]*)", written)):
        return None
    release = ".".join(part.zfill(20) for part in re.sub(r"(\.0+)+$", "", found[1]).split("."))
    return release + (" " + re.sub(r"\d+", lambda digits: digits[0].zfill(20), found[2]) if found[2] else "!")


def _number(value):
    if not text(value):
        return value
    if not NUMBER.fullmatch(value):
        raise ValueError(value)
    return int(value) if value.lstrip("+-").isdigit() else float(value)


def _to_string(value):
    return str(value).lower() if isinstance(value, bool) else str(whole(value))


def _to_boolean(value):
    if text(value):
        return {"true": True, "false": False}[value.lower()]
    return bool(value) if isinstance(whole(value), int) else None


def _time(value):
    if not text(value):
        return value if is_number(value) else None
    moment = datetime.fromisoformat(value)
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - EPOCH) // timedelta(milliseconds=1) / 1000


def _local(seconds, zone="UTC"):
    return (EPOCH + timedelta(seconds=math.floor(seconds))).astimezone(ZoneInfo(zone))


FUNCTIONS = {
    "abs": (abs, is_number),
    "round": (_round, is_number, integer),
    "floor": (_to_whole(math.floor), is_number),
    "ceil": (_to_whole(math.ceil), is_number),
    "sqrt": (math.sqrt, is_number),
    "ln": (math.log, is_number),
    "log10": (math.log10, is_number),
    "lower": (str.lower, text),
    "upper": (str.upper, text),
    "trim": (str.strip, text),
    "size": (len, sized),
    "substring": (_substring, text, integer, integer),
    "split_part": (_split_part, text, text, integer),
    "replace": (lambda within, old, new: within.replace(old, new) if old else within, text, text, text),
    "edit_distance": (_edit_distance, text, text),
    "jaro_winkler": (_jaro_winkler, text, text),
    "version": (_version, text),
    "toInteger": (lambda value: int(_number(value)), scalar),
    "toFloat": (lambda value: None if isinstance(value, bool) else float(_number(value)), scalar),
    "toString": (_to_string, scalar),
    "toBoolean": (_to_boolean, scalar),
    "time": (_time, scalar),
    "hour": (lambda *when: _local(*when).hour, is_number, text),
    "weekday": (lambda *when: _local(*when).isoweekday(), is_number, text),
}
"""Each function, and what it asks of each argument."""
