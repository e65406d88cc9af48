"""Times and durations, as messages write them and as milliseconds."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import lru_cache
from typing import Final, Literal, TypeAlias, final

from librt.strings import BytesWriter
from mypy_extensions import i64, u8

from stream_engine.errors import InputError
from stream_engine.language.literals import NUMBER, UNITS_MS, read_duration_ms

TimeUnit: TypeAlias = Literal["ns", "us", "ms", "s", "m", "h", "d"]

NS_PER_MS: Final = 1_000_000
UNIT_NS: Final[dict[str, int]] = {"ns": 1, "us": 1000} | {
    unit: UNITS_MS[unit] * NS_PER_MS for unit in ("ms", "s", "m", "h", "d")
}
"""The nanoseconds of each unit."""

EARLIEST_MS: Final = -62_135_596_800_000
"""The start of the year 1."""
LATEST_MS: Final = 253_402_300_799_999
"""The end of the year 9999."""
SECONDS_BELOW: Final = 100_000_000_000
"""With no unit, a smaller number counts seconds, and any other milliseconds."""

_DAY_MS: Final = 86_400_000
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
_DURATION = re.compile(rf"{NUMBER} ?(?:ms|s|m|h|d|w)")
# `fromisoformat` alone takes any character between date and time, and so would read some epoch numbers as dates. It
# also takes a fraction of an hour or a minute for a fraction of a second.
_ISO = re.compile(
    r"\d{4}-?(?:\d\d-?\d\d|W\d\d-?\d)(?:[Tt ]\d\d(?::?\d\d(?::?\d\d(?:[.,]\d+)?)?)?(?:[Zz]|[+-]\d\d(?::?[0-5]\d)?)?)?",
    re.ASCII,
)


@dataclass(frozen=True)
class TimeFormat:
    """How times are written. With a `unit`, numbers count it from the epoch, in and out."""

    unit: TimeUnit | None = None

    @property
    def unit_ns(self) -> int:
        """0 if there is no unit."""
        return UNIT_NS[self.unit] if self.unit else 0

    def read(self, time: str | int | float) -> int:
        """The milliseconds of a number or of an ISO 8601 text."""
        return TimeReader(self).read(time)

    def read_typed(self, text: str) -> int:
        """The same of a flag or a parameter, where a number is text too."""
        for kind in (int, float):
            with suppress(ValueError):
                return self.read(kind(text))
        return self.read(text)

    def out_of_range(self, number: int | float) -> str:
        """Why a number is no time. With no unit, it names the one that makes it a time."""
        fault = "the time is outside the years 1 to 9999 when read"
        if self.unit:
            return f"{fault} in the unit `{self.unit}`. Check it, or set --time-unit."
        advice = "Check it, or set --time-unit."
        for unit in ("ns", "us", "ms"):
            t_ms = count_ms(number, UNIT_NS[unit])
            if t_ms is not None and t_ms < 1000 * SECONDS_BELOW:
                advice = f"If it means {self.write(t_ms)}, set --time-unit {unit}."
        return f"{fault} as epoch seconds or milliseconds. {advice}"

    def write(self, t_ms: int) -> str | int | float:
        """A time as records show it."""
        return TimeWriter(self.unit_ns).value(t_ms)


@final
class TimeReader:
    """`TimeFormat.read`, for a loop."""

    def __init__(self, times: TimeFormat) -> None:
        self._times: Final = times
        self._unit_ns: Final = times.unit_ns

    def read(self, time: str | int | float) -> int:
        if isinstance(time, str):
            return self._read_text(time)
        t_ms = count_ms(time, self._unit_ns or (1000 * NS_PER_MS if time < SECONDS_BELOW else NS_PER_MS))
        if t_ms is None:
            raise InputError(self._times.out_of_range(time))
        return t_ms

    def _read_text(self, text: str) -> int:
        if text.isdigit() and (self._unit_ns or len(text) != len("YYYYMMDD")):
            raise InputError(f"the time `{text[:40]}` is a number in quotes. Leave the quotes out.")
        try:
            if _ISO.fullmatch(text):
                t_ms = epoch_ms(datetime.fromisoformat(text.upper()))
                if EARLIEST_MS <= t_ms <= LATEST_MS:
                    return t_ms
        except ValueError:
            pass
        raise InputError(f"{text[:40]!r} is not a time. Write it like 2026-06-01T10:00:00Z, or as a number.")


def count_ms(count: int | float, unit_ns: int) -> int | None:
    """The milliseconds of a count of units, or `None` if that is outside the years 1 to 9999.

    Microseconds and nanoseconds are cut off, as those of an ISO 8601 text are.
    """
    if isinstance(count, int):
        t_ms = count * (unit_ns // NS_PER_MS) if unit_ns >= NS_PER_MS else count // (NS_PER_MS // unit_ns)
    elif not abs(count) < 1e30:
        return None
    elif unit_ns >= NS_PER_MS:
        t_ms = round(count * (unit_ns // NS_PER_MS))
    else:  # The double nearest to 1.780272000125e18 lies in the millisecond before, so its digits count.
        t_ms = math.floor(Decimal(repr(count))) // (NS_PER_MS // unit_ns)
    return t_ms if EARLIEST_MS <= t_ms <= LATEST_MS else None


@final
class TimeWriter:
    """Writes times as numbers of a unit, or if `unit_ns` is 0, as ISO 8601 in UTC. It remembers the last date."""

    def __init__(self, unit_ns: int) -> None:
        self.unit_ns: Final = unit_ns
        self._day: i64 = 0
        self._date = b"1970-01-01"
        self._scratch: Final = BytesWriter()

    def value(self, t_ms: int) -> str | int | float:
        if not self.unit_ns:
            self._scratch.truncate(0)
            self.write_iso(self._scratch, t_ms)
            return self._scratch.getvalue().decode()
        if self.unit_ns < NS_PER_MS:
            return t_ms * (NS_PER_MS // self.unit_ns)
        unit_ms = self.unit_ns // NS_PER_MS
        return t_ms / unit_ms if t_ms % unit_ms else t_ms // unit_ms

    def write_iso(self, out: BytesWriter, t_ms: i64) -> None:
        day = t_ms // _DAY_MS
        if day != self._day:
            self._day, self._date = day, _date(day)
        out.write(self._date)
        of_day_ms = t_ms - day * _DAY_MS
        _write_pair(out, ord("T"), of_day_ms // 3_600_000)
        _write_pair(out, ord(":"), of_day_ms // 60_000 % 60)
        _write_pair(out, ord(":"), of_day_ms // 1000 % 60)
        if rest_ms := of_day_ms % 1000:
            _write_pair(out, ord("."), rest_ms // 10)
            out.append(u8(ord("0") + rest_ms % 10))
        out.append(ord("Z"))


def _write_pair(out: BytesWriter, mark: u8, number: i64) -> None:
    out.append(mark)
    out.append(u8(ord("0") + number // 10))
    out.append(u8(ord("0") + number % 10))


@lru_cache(4096)
def _date(day: int) -> bytes:
    """A window may end after the year 9999, which numpy can write and `datetime` cannot."""
    import numpy as np  # Settings import this module, and help is quicker without numpy.

    return str(np.datetime64(day, "D")).encode()


def epoch_ms(moment: datetime) -> int:
    """The milliseconds from the epoch to `moment`, which is in UTC if it has no zone."""
    return ((moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - _EPOCH) // _MILLISECOND


def parse_duration(text: str) -> int:
    """The milliseconds of a duration written as in rules, such as `90s` or `7d`."""
    if text.strip() == "0":
        return 0
    if not _DURATION.fullmatch(text.strip()):
        raise InputError(f"{text[:40]!r} is not a duration. Write a number and one of ms, s, m, h, d, w, like 90s.")
    try:
        return read_duration_ms(text.strip())
    except ValueError as error:
        raise InputError(str(error)) from None
