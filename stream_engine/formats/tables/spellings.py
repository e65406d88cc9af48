"""How people write numbers and times. The patterns serve both Python and Arrow."""

import re
from contextlib import suppress
from datetime import datetime
from functools import lru_cache

from stream_engine.formats.messages.times import epoch_ms

NUMBERS = {
    mark: rf"^[-+]?(?:(?:\d+|[1-9]\d?\d?(?:{group}\d\d\d?)*{group}\d\d\d)(?:{point}\d+)?|{point}\d+)"
    r"(?:[eE][-+]?\d+)?$"
    for mark, point, group in (("point", "[.]", "[, ']"), ("comma", ",", "[. ']"))
}
DAY_AND_CLOCK = (
    r"^(?P<day>.{4,}?[\d.日])"
    r"(?:(?:t|,? (?:at )?|[:_])(?P<clock>\d\d?(?:[:.]\d\d| ?[ap]m|\d\d(?:\d\d|z)).*?))?(?P<year> \d{4})?$"
)
"""It cuts a time in lower case. `date` prints the year last."""
COMPACT = r"^((?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d)((?:[01]\d|2[0-3])[0-5]\d(?:[0-5]\d)?)?$"
ANY_ORDER = ""

_DAYS = {
    "Y n n": {ANY_ORDER: "%Y %m %d"},
    "n n Y": {"dmy": "%d %m %Y", "mdy": "%m %d %Y"},
    "n n n": {"dmy": "%d %m %y", "mdy": "%m %d %y", "ymd": "%y %m %d"},
    "n a Y": {ANY_ORDER: "%d %b %Y"},
    "n a n": {ANY_ORDER: "%d %b %y"},
    "a n Y": {ANY_ORDER: "%b %d %Y"},
    "Y a n": {ANY_ORDER: "%Y %b %d"},
    "Y a n n": {ANY_ORDER: "%G w %V %u"},
}
"""The formats for each run of words: a year of four digits, another number, or letters."""
_MONTH = r"(?<=jan|feb)r?uary|(?<=mar)ch|(?<=apr)il|(?<=jun)e|(?<=jul)y|(?<=aug)ust|(?<=sep)t|(?<=oct)ober|ember"
_ORNAMENT = re.compile(rf"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th)\b|{_MONTH}")
_CLOCK = re.compile(
    r"(\d\d?)(?:[:.]?([0-5]\d)(?:[:.]?([0-5]\d)(?:[.,](\d+))?)?)? ?(?:([ap])\.?m\.?)? ?(?:z|utc|gmt)?"
    r"(?:([+-])(\d\d?):?([0-5]\d)?(?: [a-z]{2,5}| [+-]\d+)?(?: m=\S+)?)?(?(6)(?:\[.+])?|(?:\[utc])?)",
    re.ASCII,
)


@lru_cache(2**16)
def days_ms(day: str) -> dict[str, int]:
    """The start of a day, for each order of day and month in which it can be read."""
    words = re.findall(r"[0-9]+|[a-z]+", _ORNAMENT.sub("", re.sub(COMPACT, _spread, day)))
    shape, found = " ".join("a" if word.isalpha() else "Y" if len(word) == 4 else "n" for word in words), {}
    for order, pattern in _DAYS.get(shape, {}).items():
        with suppress(ValueError):
            found[order] = epoch_ms(datetime.strptime(" ".join(words), pattern))
    return found


def _spread(compact: re.Match[str]) -> str:
    return f"{compact[0][:4]} {compact[0][4:6]} {compact[0][6:]}"


@lru_cache(2**17)
def clock_ms(clock: str) -> int | None:
    """How long after the start of its day in UTC a time of day is."""
    if not (found := _CLOCK.fullmatch(clock or "0")):
        return None
    hour, minute, second, fraction, half, sign, zone_hour, zone_minute = found.groups("")
    if int(hour) > (12 if half else 23):
        return None
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    offset = int(f"{sign}1") * (int(zone_hour or 0) * 60 + int(zone_minute or 0))
    return ((hours * 60 + int(minute or 0) - offset) * 60 + int(second or 0)) * 1000 + int(f"{fraction:0<3}"[:3])


def is_number(cell: str) -> bool:
    return any(re.match(pattern, cell[:100]) for pattern in NUMBERS.values())


def is_date(cell: str) -> bool:
    found = re.match(DAY_AND_CLOCK, cell[:100].lower())
    return bool(found and not cell.isdigit() and days_ms(found["day"] + (found["year"] or "")))
