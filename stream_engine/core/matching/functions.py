"""What the functions and the operators on text compute.

They take and give values as `as_key` has them, and `None` is a missing one. Only those that skip missing values are
given any. None of them raises: a value of the wrong kind, or an undefined result, gives `None`.
"""

import math
import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from decimal import ROUND_HALF_UP, Context, Decimal
from functools import cache, lru_cache
from typing import Any, Final

from stream_engine.core.store.symbols import FALSE, TRUE, as_key, is_array
from stream_engine.errors import InputError
from stream_engine.formats.messages.models import MAX_TEXT_CHARS
from stream_engine.formats.messages.times import EARLIEST_MS, LATEST_MS, TimeFormat, TimeReader

_LEAST: Final = -(2**63)
_GREATEST: Final = 2**63 - 1
_MOST_DECIMALS: Final = 400
"""No number has a digit further from the point."""
_ROUNDING: Final = Context(prec=2 * _MOST_DECIMALS, rounding=ROUND_HALF_UP)
_NUMBER: Final = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_VERSION: Final = re.compile(r"[vV]?(\d+(?:\.\d+)*)([^+]*)", re.ASCII)
_VERSION_PART: Final = re.compile(r"([0-9]+)|([^\W0-9_]+)")
_EPOCH: Final = datetime(1970, 1, 1, tzinfo=UTC)
_TIMES: Final = TimeReader(TimeFormat())


def _is_finite(value: object) -> bool:
    return isinstance(value, int) or (isinstance(value, float) and math.isfinite(value))


def _number(result: Any) -> Any:
    if isinstance(result, int):
        return result if _LEAST <= result <= _GREATEST else None
    return result if math.isfinite(result) else None


def _text(result: str) -> str | None:
    return result if len(result) <= MAX_TEXT_CHARS else None


def _truth(holds: bool) -> Any:
    return TRUE if holds else FALSE


# Numbers


def _remainder(left: Any, right: Any) -> Any:
    if not (_is_finite(left) and _is_finite(right)) or right == 0:
        return None
    left, right = as_key(left), as_key(right)
    if isinstance(left, int) and isinstance(right, int):
        return left % abs(right) if left >= 0 else -(-left % abs(right))
    return math.fmod(left, right)


def _abs(x: Any) -> Any:
    return _number(abs(as_key(x))) if _is_finite(x) else None


def _floor(x: Any) -> Any:
    if isinstance(x, int):
        return x
    return as_key(float(math.floor(x))) if _is_finite(x) else None


def _ceil(x: Any) -> Any:
    if isinstance(x, int):
        return x
    return as_key(float(math.ceil(x))) if _is_finite(x) else None


def _round(x: Any, decimals: Any = 0) -> Any:
    if not (_is_finite(x) and _is_finite(decimals)) or decimals % 1:
        return None
    x, places = as_key(x), max(-_MOST_DECIMALS, min(int(decimals), _MOST_DECIMALS))
    if places >= 0 and not x % 1:
        return x
    rounded = _ROUNDING.quantize(Decimal(repr(x)), Decimal(f"1e{-places}"))
    return _number(int(rounded) if isinstance(x, int) else as_key(float(rounded)))


def _sqrt(x: Any) -> Any:
    return math.sqrt(x) if _is_finite(x) and x >= 0 else None


def _ln(x: Any) -> Any:
    return math.log(x) if _is_finite(x) and x > 0 else None


def _log10(x: Any) -> Any:
    return math.log10(x) if _is_finite(x) and x > 0 else None


# Functions that skip missing values


def _comparable(values: tuple[Any, ...]) -> list[Any]:
    """The numbers, infinite ones too, or if there is none, the texts."""
    numbers: list[Any] = [value for value in values if isinstance(value, float) or _is_finite(value)]
    return numbers or [value for value in values if isinstance(value, str)]


def _least(*values: Any) -> Any:
    return min(_comparable(values), default=None)


def _greatest(*values: Any) -> Any:
    return max(_comparable(values), default=None)


def _coalesce(*values: Any) -> Any:
    for value in values:
        if value is not None:
            return value
    return None


# Texts and arrays


def _lower(text: Any) -> Any:
    return _text(text.lower()) if isinstance(text, str) else None


def _upper(text: Any) -> Any:
    return _text(text.upper()) if isinstance(text, str) else None


def _trim(text: Any) -> Any:
    return _text(text.strip()) if isinstance(text, str) else None


def _size(value: Any) -> Any:
    if isinstance(value, str):
        return len(value)
    return len(value) - 1 if is_array(value) else None


def _substring(text: Any, start: Any, length: Any = _GREATEST) -> Any:
    start, length = as_key(start), as_key(length)
    if not (isinstance(text, str) and isinstance(start, int) and isinstance(length, int)) or start < 0 or length < 0:
        return None
    return _text(text[min(start, len(text)) : min(start + length, len(text))])


def _split_part(text: Any, separator: Any, place: Any) -> Any:
    place = as_key(place)
    if not (isinstance(text, str) and isinstance(separator, str) and separator and isinstance(place, int)):
        return None
    parts = text.split(separator)
    return _text(parts[place - 1 if place > 0 else place]) if 0 < abs(place) <= len(parts) else None


def _replace(text: Any, old: Any, new: Any) -> Any:
    if not (isinstance(text, str) and isinstance(old, str) and isinstance(new, str)):
        return None
    if not old:
        return _text(text)
    # The length is found first, since the result could take gigabytes.
    return text.replace(old, new) if len(text) + text.count(old) * (len(new) - len(old)) <= MAX_TEXT_CHARS else None


def _join(left: Any, right: Any) -> Any:
    return _text(left + right) if isinstance(left, str) and isinstance(right, str) else None


def _starts_with(text: Any, part: Any) -> Any:
    return _truth(text.startswith(part)) if isinstance(text, str) and isinstance(part, str) else None


def _ends_with(text: Any, part: Any) -> Any:
    return _truth(text.endswith(part)) if isinstance(text, str) and isinstance(part, str) else None


def _contains(text: Any, part: Any) -> Any:
    return _truth(part in text) if isinstance(text, str) and isinstance(part, str) else None


def _is_in(value: Any, array: Any) -> Any:
    return _truth(value in array[1:]) if is_array(array) else None


def _matches(text: Any, pattern: Any) -> Any:
    if not (isinstance(text, str) and isinstance(pattern, str)) or (compiled := _compiled(pattern)) is None:
        return None
    return _truth(compiled.fullmatch(text.encode("utf-8", "replace")) is not None)


@lru_cache(256)
def _compiled(pattern: str) -> Any:
    """It matches UTF-8, which spares RE2 the counting of characters. A bad pattern gives `None`."""
    import re2

    options = re2.Options()
    options.log_errors, options.never_capture = False, True
    try:
        return re2.compile(pattern.encode(), options)
    except (re2.error, UnicodeError):
        return None


@cache
def _distances() -> Any:
    from rapidfuzz import distance

    return distance


def _edit_distance(one: Any, other: Any) -> Any:
    return _distances().Levenshtein.distance(one, other) if isinstance(one, str) and isinstance(other, str) else None


def _jaro_winkler(one: Any, other: Any) -> Any:
    return _distances().JaroWinkler.similarity(one, other) if isinstance(one, str) and isinstance(other, str) else None


def _version(text: Any) -> Any:
    """Each number of the release after a `:`, and then `.`, or each part of a pre-release after a `-`.

    As `-` sorts before `.`, and that before `:`, 1-rc comes before 1, and that before 1.1.
    """
    found = _VERSION.match(text.strip()) if isinstance(text, str) else None
    if found is None:
        return None
    numbers = found[1].split(".")
    while numbers and not numbers[-1].strip("0"):
        numbers.pop()
    release = "".join([f":{_sortable(digits)}" for digits in numbers])
    early = "".join([f"-{word or _sortable(digits)}" for digits, word in _VERSION_PART.findall(found[2].lower())])
    return _text(release + (early or "."))


def _sortable(digits: str) -> str:
    """Digits after their count, and that after its own, so that they sort as numbers do."""
    digits = digits.lstrip("0")
    count = str(len(digits))
    return f"{len(count)}{count}{digits}"


# Conversions


def _to_integer(value: Any) -> Any:
    if isinstance(value, tuple):
        return None if is_array(value) else int(value[0])
    if not isinstance(value, str):
        return _number(int(value)) if _is_finite(value) else None
    near = _to_float(value)
    if near is None:
        return None
    return _number(int(Decimal(value))) if abs(near) >= 1 else 0  # A float has too few digits.


def _to_float(value: Any) -> Any:
    if isinstance(value, str):
        text = value.strip()
        return _number(float(text)) if _NUMBER.fullmatch(text) else None
    return float(value) if _is_finite(value) else None


def _to_string(value: Any) -> Any:
    if isinstance(value, str):
        return _text(value)
    if isinstance(value, tuple):
        return None if is_array(value) else "true" if value[0] else "false"
    return repr(as_key(value)) if _is_finite(value) else None


def _to_boolean(value: Any) -> Any:
    if isinstance(value, str):
        word = value.strip().lower()
        return _truth(word == "true") if word in ("true", "false") else None
    if isinstance(value, tuple):
        return None if is_array(value) else value
    return _truth(value != 0) if isinstance(as_key(value), int) else None


# Times


def _time(value: Any) -> Any:
    if not isinstance(value, str):
        return value if _is_finite(value) else None
    try:
        return as_key(_TIMES.read(value) / 1000)
    except InputError:
        return None


def _hour(seconds: Any, zone: Any = "UTC") -> Any:
    local = _local_seconds(seconds, zone)
    return None if local is None else local // 3600 % 24


def _weekday(seconds: Any, zone: Any = "UTC") -> Any:
    local = _local_seconds(seconds, zone)
    return None if local is None else (local // 86_400 + 3) % 7 + 1  # The epoch was a Thursday.


def _local_seconds(seconds: Any, name: Any) -> int | None:
    """The whole seconds from the epoch that the clocks of a zone show."""
    if not (_is_finite(seconds) and isinstance(name, str) and EARLIEST_MS <= 1000 * seconds <= LATEST_MS):
        return None
    whole: int = math.floor(seconds)
    if name == "UTC":
        return whole
    if name not in _zone_names():
        return None
    try:
        offset: Any = (_EPOCH + timedelta(seconds=whole)).astimezone(_zone(name)).utcoffset()
    except OverflowError:  # There, it is the year 0 or 10000.
        return None
    return whole + int(offset.total_seconds())


@cache
def _zone_names() -> frozenset[str]:
    from importlib.resources import files

    return frozenset(files("tzdata").joinpath("zones").read_text("utf-8").split())


@cache
def _zone(name: str) -> Any:
    """From the package and not from the system, so that workers on different machines agree."""
    from importlib.resources import files
    from zoneinfo import ZoneInfo

    with files("tzdata").joinpath(f"zoneinfo/{name}").open("rb") as file:
        return ZoneInfo.from_file(file, name)


FUNCTIONS: Final[dict[str, Callable[..., Any]]] = {
    "%": _remainder,
    "abs": _abs,
    "floor": _floor,
    "ceil": _ceil,
    "round": _round,
    "sqrt": _sqrt,
    "ln": _ln,
    "log10": _log10,
    "least": _least,
    "greatest": _greatest,
    "coalesce": _coalesce,
    "lower": _lower,
    "upper": _upper,
    "trim": _trim,
    "size": _size,
    "substring": _substring,
    "split_part": _split_part,
    "replace": _replace,
    "||": _join,
    "STARTS WITH": _starts_with,
    "ENDS WITH": _ends_with,
    "CONTAINS": _contains,
    "IN": _is_in,
    "=~": _matches,
    "edit_distance": _edit_distance,
    "jaro_winkler": _jaro_winkler,
    "version": _version,
    "toInteger": _to_integer,
    "toFloat": _to_float,
    "toString": _to_string,
    "toBoolean": _to_boolean,
    "time": _time,
    "hour": _hour,
    "weekday": _weekday,
}
