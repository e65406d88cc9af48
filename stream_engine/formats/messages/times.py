"""Times and durations, as messages write them and as milliseconds."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Final, Literal, TypeAlias

from stream_engine.errors import InputError
from stream_engine.language.literals import NUMBER, UNITS_MS, read_duration_ms, write_duration

TimeUnit: TypeAlias = Literal["ms", "s", "m", "h", "d"]

EARLIEST_MS = -62_135_596_800_000
"""The start of the year 1."""
LATEST_MS = 253_402_300_799_999
"""The end of the year 9999."""
SECONDS_BELOW = 1e11
"""With no unit, a smaller number counts seconds, and any other milliseconds."""

_TWO: Final = [f"{number:02}" for number in range(100)]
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
    def unit_ms(self) -> int:
        """0 if there is no unit."""
        return UNITS_MS[self.unit] if self.unit else 0

    def read(self, time: str | int | float) -> int:
        """The milliseconds of a number or of an ISO 8601 text."""
        if isinstance(time, str):
            return self._read_text(time)
        t_ms = time * (UNITS_MS[self.unit] if self.unit else 1000 if time < SECONDS_BELOW else 1)
        if not EARLIEST_MS <= t_ms <= LATEST_MS:
            unit = f"in the unit `{self.unit}`" if self.unit else "as epoch seconds or milliseconds"
            raise InputError(f"the time is outside the years 1 to 9999 when read {unit}. Check it, or set --time-unit.")
        return round(t_ms)

    def _read_text(self, text: str) -> int:
        if text.isdigit() and (self.unit or len(text) != len("YYYYMMDD")):
            raise InputError(f"the time `{text[:40]}` is a number in quotes. Leave the quotes out.")
        try:
            if _ISO.fullmatch(text):
                t_ms = epoch_ms(datetime.fromisoformat(text.upper()))
                if EARLIEST_MS <= t_ms <= LATEST_MS:
                    return t_ms
        except ValueError:
            pass
        raise InputError(f"{text[:40]!r} is not a time. Write it like 2026-06-01T10:00:00Z, or as a number.")

    def write(self, t_ms: int) -> str | int | float:
        """A time as records show it."""
        return write_time(t_ms, self.unit_ms)


def write_time(t_ms: int, unit_ms: int) -> str | int | float:
    """A number of units, or if `unit_ms` is 0, ISO 8601 in UTC."""
    if unit_ms:
        return t_ms / unit_ms if t_ms % unit_ms else t_ms // unit_ms
    seconds, rest_ms = t_ms // 1000 % 86_400, t_ms % 1000
    clock = f"{_date(t_ms // 86_400_000)}T{_TWO[seconds // 3600]}:{_TWO[seconds // 60 % 60]}:{_TWO[seconds % 60]}"
    return f"{clock}.{rest_ms // 100}{_TWO[rest_ms % 100]}Z" if rest_ms else clock + "Z"


@lru_cache(4096)
def _date(day: int) -> str:
    """A window may end after the year 9999, which numpy can write and `datetime` cannot."""
    import numpy as np  # Settings import this module, and help is quicker without numpy.

    return str(np.datetime64(day, "D"))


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


format_duration, UNIT_MS = write_duration, UNITS_MS
