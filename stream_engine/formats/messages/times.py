"""Times and durations, as messages write them and as milliseconds."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, Literal, TypeAlias

import msgspec

from stream_engine.errors import InputError
from stream_engine.language.literals import NUMBER, UNITS_MS, read_duration_ms, write_duration

if TYPE_CHECKING:
    from stream_engine.arrays import Ints

TimeUnit: TypeAlias = Literal["ms", "s", "m", "h", "d"]

EARLIEST_MS = -62_135_596_800_000
"""The start of the year 1."""
LATEST_MS = 253_402_300_799_999
"""The end of the year 9999."""
SECONDS_BELOW = 1e11
"""With no unit, a smaller number counts seconds, and any other milliseconds."""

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

    def read(self, time: str | float) -> int:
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
        import numpy as np  # Settings import this module, and help is quicker without numpy.

        time: str | int | float = msgspec.json.decode(self.write_json(np.array([t_ms]))[0])
        return time

    def write_json(self, t_ms: "Ints") -> list[bytes]:
        """The JSON of each time."""
        if not len(t_ms):
            return []
        if not self.unit:
            texts = t_ms.astype("datetime64[ms]").astype("S32").tolist()
            return (b'"%bZ"' % b'Z","'.join(texts)).replace(b".000Z", b"Z").split(b",")
        whole, rest = divmod(t_ms, UNITS_MS[self.unit])
        numbers = whole.tolist()
        for row in rest.nonzero()[0].tolist():
            numbers[row] = int(t_ms[row]) / UNITS_MS[self.unit]
        return msgspec.json.encode(numbers)[1:-1].split(b",")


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
