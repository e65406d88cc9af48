"""The usual spellings of dates and times, turned into what a message may hold."""

import re
from collections.abc import Collection
from datetime import date

from stream_engine.errors import InputError
from stream_engine.formats.files.cells import AmbiguousCell, read_number
from stream_engine.formats.files.options import DateOrder, DecimalMark, FileOptions
from stream_engine.formats.messages.faults import quoted

CLOCK = r"(?P<hour>\d\d?)[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?P<fraction>[.,]\d+)?)? ?(?P<half>[ap]\.?m\.?)?"

_MONTHS = "january february march april may june july august september october november december"
_MONTH_OF = {name[:size]: number for number, name in enumerate(_MONTHS.split(), 1) for size in (3, 4, 9)}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_DAY, _NAMED_MONTH = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?", r"(?P<month>[a-z]{3,9})\.?"
_ZONE = r" ?(?:z|utc|gmt)?(?:(?P<sign>[+-])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?)?"
_TIME = rf"(?:(?:t|,? (?:at )?|[:_]){CLOCK}{_ZONE})?"
_SPELLINGS = [
    re.compile(_WEEKDAY + spelling, re.ASCII)
    for spelling in (
        rf"(?P<year>\d{{4}})(?:[-/年]|\. ?)(?P<month>\d\d?)(?:[-/月]|\. ?)(?P<day>\d\d?)[日.]?{_TIME}",
        rf"(?P<first>\d\d?)(?P<mark>[-/]|\. ?)(?P<other>\d\d?)(?P=mark)(?P<year>\d{{4}}|\d\d){_TIME}",
        rf"{_DAY}[-/ ]?{_NAMED_MONTH},?[-/ ]?(?P<year>\d{{4}}|\d\d){_TIME}",
        rf"{_NAMED_MONTH}[- ]{_DAY},?[- ](?P<year>\d{{4}}){_TIME}",
        rf"{_NAMED_MONTH} {_DAY} {CLOCK}{_ZONE} (?P<year>\d{{4}})",
    )
]
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:\d\d)?)?|\d{8}T.*|\d{4}-W.*", re.ASCII)
_COMPACT = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d(?:[0-2]\d[0-5]\d[0-5]\d)?", re.ASCII)


def is_date(cell: str) -> bool:
    return _parts(cell) is not None


class TimeColumn:
    """Reads the cells of one column. Its first cells, the `sample`, may settle what a single cell leaves open."""

    def __init__(self, sample: Collection[str], options: FileOptions) -> None:
        self.order = options.date_order or _evident_order(sample)
        self.told_order = options.date_order is not None
        self.decimal = options.decimal
        self.compact = bool(sample) and not options.times.unit and all(map(_COMPACT.fullmatch, sample))

    def read(self, cell: str) -> str | int | float:
        """A number, or ISO 8601."""
        if self.compact and _COMPACT.fullmatch(cell):
            return f"{cell[:8]}T{cell[8:] or '00'}"
        if cell.isdecimal() and len(cell) < 20:
            return int(cell)
        if _ISO.fullmatch(cell):
            return cell
        if parts := _parts(cell):
            return f"{self._date(parts, cell)}T{_clock(parts, cell)}"
        marks: list[DecimalMark] = [self.decimal] if self.decimal else ["point", "comma"]
        for mark in marks:
            if (number := read_number(cell, mark)) is not None:
                return number
        raise _not_a_time(cell)

    def _date(self, parts: dict[str, str], cell: str) -> date:
        year = int(parts["year"])
        if len(parts["year"]) == 2:
            year += 2000 if year < 69 else 1900
        if "first" in parts:
            day, month = int(parts["first"]), int(parts["other"])
            if self._order(parts, cell) == "mdy":
                day, month = month, day
        else:
            day = int(parts["day"])
            month = int(parts["month"]) if parts["month"].isdigit() else _MONTH_OF.get(parts["month"], 0)
        try:
            return date(year, month, day)
        except ValueError:
            order = f" in the order {self.order}" if self.order and "first" in parts else ""
            raise InputError(f"{quoted(cell)} is not a date{order}. Check it, or set --date-order.") from None

    def _order(self, parts: dict[str, str], cell: str) -> DateOrder:
        dotted = parts["mark"].startswith(".")  # Those who write dots put the day first.
        if len(parts["year"]) == 2 and not self.told_order and not dotted:
            raise AmbiguousCell(f"{quoted(cell)} does not show which part is the year. Set --date-order dmy or mdy.")
        self.order = self.order or _evident_order([cell])
        if not self.order and not dotted and int(parts["first"]) != int(parts["other"]) and int(parts["first"]) <= 12:
            raise AmbiguousCell(f"{quoted(cell)} could have the day or the month first. Set --date-order dmy or mdy.")
        return self.order or "dmy"


def _parts(cell: str) -> dict[str, str] | None:
    if len(cell) > 80 or cell.isdigit():
        return None
    plain = " ".join(cell.lower().split())
    found = next(filter(None, (spelling.fullmatch(plain) for spelling in _SPELLINGS)), None)
    return found.groupdict("") if found else None


def _evident_order(cells: Collection[str]) -> DateOrder | None:
    """The order in which some dates must be read, if none must be read in the other."""
    orders: set[DateOrder] = set()
    for cell in cells:
        if not _ISO.fullmatch(cell) and (parts := _parts(cell)) and "first" in parts:
            if int(parts["first"]) > 12 >= int(parts["other"]):
                orders.add("dmy")
            elif int(parts["other"]) > 12 >= int(parts["first"]):
                orders.add("mdy")
    if len(orders) > 1:
        raise AmbiguousCell("some dates have the day first, and some the month. Mend them, or set --date-order.")
    return orders.pop() if orders else None


def _clock(parts: dict[str, str], cell: str) -> str:
    hour = int(parts["hour"] or 0)
    if parts["half"]:
        if hour > 12:
            raise _not_a_time(cell)
        hour = hour % 12 + 12 * parts["half"].startswith("p")
    zone = f"{parts['sign']}{parts['zone_hour']:0>2}:{parts['zone_minute']:0>2}" if parts["sign"] else "Z"
    return f"{hour:02}:{parts['minute']:0>2}:{parts['second']:0>2}{parts['fraction']}{zone}"


def _not_a_time(cell: str) -> InputError:
    return InputError(f"{quoted(cell)} is not a time. Write it like 2026-06-01 10:00:00+02:00, or as a number.")
