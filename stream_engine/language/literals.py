"""How names, strings, numbers, durations and times are spelled. A reader raises ValueError with its reason."""

import math
import re
from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal

from stream_engine.language.limits import MAX_DURATION_MS, MAX_NAME_LENGTH
from stream_engine.language.syntax import Value

UNITS_MS = {"w": 604_800_000, "d": 86_400_000, "h": 3_600_000, "m": 60_000, "s": 1000, "ms": 1}
NUMBER = r"[0-9]+(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?"

_MAX_NUMBER_LENGTH = 64
_DURATION = re.compile(rf"({NUMBER})\s*(.*)")
_ESCAPES = {"\\": "\\", "'": "'", '"': '"', "n": "\n", "r": "\r", "t": "\t"}
_UNWRITABLE = re.compile("[\x00-\x1f\x7f\ud800-\udfff]")
_JOINERS = str.maketrans("", "", "\u200c\u200d")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_FIRST_MS, _END_MS = -62_135_596_800_000, 253_402_300_800_000


def is_word(text: str) -> bool:
    """Whether a name can go without backticks. Persian and Indic words may hold joiners."""
    return text.isidentifier() or (text[:1].isidentifier() and text.translate(_JOINERS).isidentifier())


def read_name(text: str) -> str:
    name = text[1:-1].replace("``", "`") if text[0] == "`" else text
    if not name:
        raise ValueError("A name cannot be empty. Write it between the backticks.")
    if len(name) > MAX_NAME_LENGTH:
        raise ValueError(f"This name has {len(name):,} characters. Shorten it to {MAX_NAME_LENGTH:,} at most.")
    if found := _UNWRITABLE.search(name):
        raise ValueError(f"A name cannot hold the character U+{ord(found[0]):04X}. Remove it.")
    return name


def read_label(quoted: str) -> str:
    """A label that is written as a string."""
    return read_name("`" + read_string(quoted).replace("`", "``") + "`")


def write_name(name: str) -> str:
    """A label or an attribute name, for which a keyword is fine."""
    return name if is_word(name) else "`" + name.replace("`", "``") + "`"


def read_string(text: str) -> str:
    quote = text[0]
    value = re.sub(rf"\\u[0-9a-fA-F]{{4}}|\\.|{quote}{quote}", _unescape, text[1:-1])
    try:
        return value.encode("utf-16", "surrogatepass").decode("utf-16")
    except UnicodeDecodeError:
        raise ValueError("This string holds half of a surrogate pair. Write the character itself.") from None


def _unescape(escape: re.Match[str]) -> str:
    if len(escape[0]) > 2:
        return chr(int(escape[0][2:], 16))
    if escape[0][1] not in _ESCAPES:
        raise ValueError(f"`{escape[0]}` is not an escape. Write a backslash as `\\\\`.")
    return _ESCAPES[escape[0][1]]


def read_number(text: str) -> int | float:
    """A number, with its sign if it has one."""
    _refuse_long(text)
    if text.lstrip("-").isdigit():
        if not -(2**63) <= int(text) < 2**63:
            raise ValueError(f"{text} does not fit in 64 bits. Write it as a string, or as {text}.0.")
        return int(text)
    if math.isinf(float(text)):
        raise ValueError(f"{text} is too large. Numbers go up to 1.7e308.")
    return float(text)


def read_duration_ms(text: str) -> int:
    _refuse_long(text)
    amount, unit = _DURATION.findall(text)[0]
    if unit == "M":
        raise ValueError(f"`{text}` could be minutes or months. Write minutes as `m`, and months in days.")
    if unit[0] == "_" and unit[1:2].isdigit():
        raise ValueError(f"A number has no `_`. Write `{text.replace('_', '')}`.")
    if unit.lower() not in UNITS_MS:
        raise ValueError(f"`{unit}` is not a unit of time. Use ms, s, m, h, d or w; a name like this needs backticks.")
    rough_ms = float(amount) * UNITS_MS[unit.lower()]
    if rough_ms > MAX_DURATION_MS:
        raise ValueError(f"`{text}` is over 10,000 years. Shorten it; `*` leaves a window open.")
    if not amount.lower().partition("e")[0].strip("0."):
        return 0
    span_ms = Decimal(amount) * UNITS_MS[unit.lower()] if rough_ms > 0.5 else None
    if span_ms is None or span_ms != int(span_ms):
        raise ValueError(f"`{text}` is not a whole number of milliseconds. Round it.")
    return int(span_ms)


def _refuse_long(number: str) -> None:
    if len(number) > _MAX_NUMBER_LENGTH:
        raise ValueError(f"This number has {len(number):,} characters. Shorten it to {_MAX_NUMBER_LENGTH} at most.")


def write_duration(span_ms: int) -> str:
    """In the largest unit up to days that leaves a whole number."""
    unit = next(unit for unit, size_ms in UNITS_MS.items() if unit != "w" and span_ms % size_ms == 0)
    return f"{span_ms // UNITS_MS[unit]}{unit}" if span_ms else "0"


def read_time_ms(text: str) -> int:
    """An ISO 8601 date or time, in UTC unless it names an offset."""
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        raise ValueError("This is not a time. Write it as '2026-06-01' or '2026-06-01T12:30:00Z'.") from None
    return (time.replace(tzinfo=time.tzinfo or UTC) - _EPOCH) // timedelta(milliseconds=1)


def write_time(t_ms: int) -> str:
    """In UTC. A time that an offset has put outside the years 1 to 9999 keeps an offset."""
    slack = timedelta(minutes=1439 if t_ms < _FIRST_MS else -1439 if t_ms >= _END_MS else 0)
    local = (_EPOCH + (timedelta(milliseconds=t_ms) + slack)).replace(tzinfo=timezone(slack))
    return local.isoformat(timespec="milliseconds" if t_ms % 1000 else "seconds").replace("+00:00", "Z")


def seconds(span_ms: int) -> int | float:
    return span_ms / 1000 if span_ms % 1000 else span_ms // 1000


def write_value(value: Value) -> str:
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, str):
        escaped = value.replace("\\", "\\\\").replace("'", "\\'").replace("\n", "\\n")
        return "'" + _UNWRITABLE.sub(lambda found: f"\\u{ord(found[0]):04x}", escaped) + "'"
    return str(value)
