"""A column's times."""

from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from math import inf

import pyarrow as pa
import pyarrow.compute as pc

from stream_engine.formats.messages.faults import quoted
from stream_engine.formats.messages.times import EARLIEST_MS, LATEST_MS, SECONDS_BELOW, UNIT_NS, epoch_ms
from stream_engine.formats.tables.numbers import AmbiguousCell, Numbers, matches, only, replaced
from stream_engine.formats.tables.options import ReadOptions
from stream_engine.formats.tables.spellings import ANY_ORDER, COMPACT, DAY_AND_CLOCK, clock_ms, days_ms
from stream_engine.formats.tables.table import Cells
from stream_engine.formats.tables.typed import as_text

SPREADSHEET = "spreadsheet"
_DAY_MS = 86_400_000
_SPREADSHEET_1970 = 25_569
_NOT_SECONDS = (
    ("years", 1500, 2100, "%Y"),
    ("months", 190_001, 210_012, "%Y%m"),
    ("days", 20_000, 60_000, SPREADSHEET),
)
"""Numbers that would be a few hours of 1970, and are more likely something else."""
_PLAUSIBLE_MS = (3e11, 4e12)
"""From 1979 to 2096. A larger number that falls there as microseconds or nanoseconds has no other reading."""


class Times:
    """It is shown all the cells, and learns what a single one leaves open."""

    def __init__(self, name: str, options: ReadOptions, delimiter: str) -> None:
        self.name, self.options, self.numbers = name, options, Numbers(name, options, delimiter)
        self.order: str | None = options.date_order
        self.days: set[str] = set()
        """Those that have their day or their month first."""
        self.dates = 0
        self.least, self.most = inf, -inf
        self.is_compact = not options.times.unit and not options.time_format
        """Whether all numbers spell dates, as 20250315 does."""

    def see(self, cells: Cells) -> None:
        if self.options.time_format not in (None, SPREADSHEET) or _timestamps_ms(cells) is not None:
            self.dates += len(cells) - cells.null_count
            return
        if cells.type == pa.string():
            self.numbers.see(cells)
            numbers = self.numbers.read(cells)
            days, _ = _days_and_clocks(cells.filter(numbers.is_null()))
            for count in days.drop_null().value_counts().to_pylist():
                self.dates += count["counts"] * bool(readings := days_ms(count["values"]))
                if readings and ANY_ORDER not in readings:
                    self.days.add(count["values"])
            cells = numbers
        if cells.null_count < len(cells):
            least, most = pc.min_max(cells.cast(pa.float64(), safe=False)).as_py().values()
            self.least, self.most = min(self.least, least), max(self.most, most)
            self.is_compact = self.is_compact and least > 1e7 and not matches(as_text(cells), COMPACT).false_count

    def settle(self, usual_mark: str | None) -> None:
        options, flag = self.options, self.options.flag
        self.numbers.settle(usual_mark)
        for what, least, most, pattern in () if options.times.unit or options.time_format else _NOT_SECONDS:
            if least <= self.least <= self.most <= most:
                raise AmbiguousCell(
                    f"the times in {quoted(self.name)}, such as {self.least:g}, could be {what} or seconds from 1970. "
                    f"Set {flag('time_format', pattern)} for the first, or {flag('time_unit', 's')}.",
                    "",
                )
        if options.date_order or not self.days:
            return
        # Those who write dots put the day first.
        fits = {day: {*days_ms(day)} & {"dmy"} if "." in day else {*days_ms(day)} for day in sorted(self.days)}
        orders = sorted(set.intersection({"dmy", "mdy", "ymd"}, *filter(None, fits.values())))
        if not orders:
            raise AmbiguousCell(
                f"some dates have the day first, and some the month. "
                f"Mend them, or set {flag('date_order', 'dmy')} or mdy.",
                next(day for day in fits if "dmy" not in fits[day]),
            )
        for day in filter(fits.get, fits):
            if len({days_ms(day)[order] for order in orders}) > 1:
                first = " or the ".join({"d": "day", "m": "month", "y": "year"}[order[0]] for order in orders)
                flags = " or ".join([flag("date_order", orders[0]), *orders[1:]])
                raise AmbiguousCell(f"{quoted(day)} could have the {first} first. Set {flags}.", day)
        self.order = orders[0]

    def read(self, cells: Cells) -> Cells:
        """Milliseconds, and null for a cell that is no time."""
        if self.options.time_format not in (None, SPREADSHEET) and not pa.types.is_timestamp(cells.type):
            by_format = _each(as_text(cells), self._by_format)
            return t_ms if by_format.null_count == len(cells) and (t_ms := _timestamps_ms(cells)) else by_format
        if (t_ms := _timestamps_ms(cells)) is None:
            if self.is_compact:
                cells = replaced(replaced(as_text(cells), COMPACT, r"\1t\2z"), "tz$", "")
            numbers = self.numbers.read(cells) if cells.type == pa.string() else cells
            t_ms = pa.nulls(len(cells), pa.int64()) if self.is_compact else self._counted(numbers)
            if t_ms.null_count > cells.null_count and cells.type == pa.string():
                days, clocks = _days_and_clocks(cells if self.is_compact else only(cells, numbers.is_null()))
                t_ms = pc.coalesce(t_ms, pc.add(_each(days, self._day_ms), _each(clocks, clock_ms)))
        return only(t_ms, _between(t_ms, EARLIEST_MS, LATEST_MS))

    def fault(self) -> str:
        """What to say of a cell that is no time."""
        if self.options.time_format:
            return f"{{}} does not fit {self.options.flag('time_format', self.options.time_format)}."
        order = f" in the order {self.order}" if self.order else ""
        unit = f"a number of `{self.options.times.unit}`" if self.options.times.unit else "epoch seconds"
        return f"{{}} is not a time{order}. Write it like 2026-06-01 10:00:00+02:00, or as {unit}."

    def bare(self, cells: Cells) -> Cells:
        """The cells that count a unit which nobody has named."""
        if (
            self.options.times.unit
            or self.options.time_format
            or self.is_compact
            or not self.least <= self.most <= LATEST_MS
        ):
            return pa.nulls(len(cells), pa.string())
        return self.numbers.read(as_text(cells))

    def _day_ms(self, day: str) -> int | None:
        return days_ms(day).get(ANY_ORDER, days_ms(day).get(self.order or ANY_ORDER))

    def _by_format(self, cell: str) -> int | None:
        with suppress(ValueError):
            return epoch_ms(datetime.strptime(cell, self.options.time_format or ""))
        return None

    def _counted(self, numbers: Cells) -> Cells:
        numbers = numbers.cast(pa.float64(), safe=False)
        if self.options.time_format:
            t_ms = pc.multiply(pc.subtract(numbers, _SPREADSHEET_1970), _DAY_MS)
        elif unit := self.options.times.unit:
            t_ms = pc.multiply(numbers, UNIT_NS[unit] / 1e6)
        else:
            t_ms = pc.if_else(pc.less(numbers, SECONDS_BELOW), pc.multiply(numbers, 1000), numbers)
            for finer in (pc.divide(numbers, 1e3), pc.divide(numbers, 1e6)) if self.most > LATEST_MS else ():
                t_ms = pc.if_else(_between(finer, *_PLAUSIBLE_MS), finer, t_ms)
        return pc.round(only(t_ms, _between(t_ms, EARLIEST_MS, LATEST_MS))).cast(pa.int64())


def _between(numbers: Cells, least: float, most: float) -> Cells:
    return pc.and_(pc.greater_equal(numbers, least), pc.less_equal(numbers, most))


def _timestamps_ms(cells: Cells) -> Cells | None:
    """If all are timestamps, or all are in ISO 8601."""
    if cells.type == pa.string():
        for zone in ("UTC", None):
            with suppress(pa.ArrowInvalid):
                cells[:20].cast(pa.timestamp("us", zone))  # Arrow goes through all cells before it fails.
                return _timestamps_ms(cells.cast(pa.timestamp("us", zone)))
    if not pa.types.is_timestamp(cells.type):
        return None
    moments = pc.floor_temporal(cells.cast(pa.timestamp(cells.type.unit)), unit="millisecond")
    return moments.cast(pa.timestamp("ms")).cast(pa.int64())


def _days_and_clocks(cells: Cells) -> tuple[Cells, Cells]:
    day, clock, year = pc.extract_regex(
        replaced(pc.ascii_lower(cells), r"\s\s+|[\t\x{2009}\x{202f}]", " "), DAY_AND_CLOCK
    ).flatten()
    return pc.binary_join_element_wise(day, year, ""), clock


def _each(cells: Cells, read: Callable[[str], int | None]) -> Cells:
    """Read each distinct text once."""
    coded = cells.dictionary_encode()
    return pa.array([*map(read, coded.dictionary.to_pylist())], pa.int64()).take(coded.indices)
