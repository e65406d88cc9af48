"""A column's times."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime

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
_NOT_SECONDS = {
    "%Y": ("years", r"^(?:1[5-9]|20)\d\d$"),
    "%Y%m": ("months", r"^(?:(?:19|20)\d\d(?:0[1-9]|1[0-2])|0)$"),
    SPREADSHEET: ("days", r"^(?:[2-5]\d{4}(?:\.\d+)?|0)$"),
    "%y%m%d": ("dates", r"^(?:\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])|0)$"),
    "%d%m%Y": ("dates", r"^(?:[0-3]?\d[0-3]\d(?:19|20)\d\d|0)$"),
}
"""Numbers that as seconds would fall in 1970, and are more likely something else. A zero may stand for none."""
_PLAUSIBLE_MS = (3e11, 4e12)
"""From 1979 to 2096. A larger number that falls there as microseconds or nanoseconds has no other reading."""


class Times:
    """It is shown all the cells, and learns what a single one leaves open."""

    def __init__(self, name: str, options: ReadOptions, delimiter: str) -> None:
        self.name, self.options, self.numbers = name, options, Numbers(name, options, delimiter)
        self.order: str | None = options.date_order
        self.days: set[str] = set()
        """Those that have their day or their month first."""
        self.dates = self.counts = self.compacts = 0
        """How many cells are dates; numbers; and numbers that spell dates, as 20250315 does."""
        self.most = 0.0
        self.is_told = bool(options.times.unit or options.time_format)
        self.doubts = {} if self.is_told else dict(_NOT_SECONDS)

    @property
    def is_compact(self) -> bool:
        return 2 * self.compacts > self.counts

    def see(self, cells: Cells) -> None:
        if (t_ms := self._without_learning(cells)) is not None:
            self.dates += len(t_ms) - t_ms.null_count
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
        if len(cells := cells.drop_null()):
            self.most = max(self.most, pc.max(cells.cast(pa.float64(), safe=False)).as_py())
            self.counts += len(cells)
            if not self.is_told and not 1e9 < self.most < 1e11:
                self.compacts += matches(cells := as_text(cells), COMPACT).true_count
                self.doubts = {key: one for key, one in self.doubts.items() if not matches(cells, one[1]).false_count}

    def settle(self, usual_mark: str | None) -> None:
        options, flag = self.options, self.options.flag
        self.numbers.settle(usual_mark)
        for pattern, (what, _) in self.doubts.items() if 0 < self.most < 1e9 and not self.is_compact else ():
            raise AmbiguousCell(
                f"the times in {quoted(self.name)}, such as {self.most:.10g}, could be {what} or seconds from 1970. "
                f"Set {flag('time_format', pattern)} for the first, or {flag('time_unit', 's')}.",
                "",
            )
        if options.date_order or not self.days:
            return
        fits = {day: days_ms(day).keys() for day in sorted(self.days)}
        orders = sorted({"dmy", "mdy", "ymd"}.intersection(*fits.values()))
        if "dmy" in orders and all("." in day for day in fits):  # Those who write dots put the day first.
            orders = ["dmy"]
        if not orders:
            raise AmbiguousCell(
                f"some dates have the day first, and some the month. "
                f"Mend them, or set {flag('date_order', 'dmy')} or mdy.",
                next(day for day in fits if "dmy" not in fits[day]),
            )
        for day in fits:
            if len({days_ms(day)[order] for order in orders}) > 1:
                first = " or the ".join({"d": "day", "m": "month", "y": "year"}[order[0]] for order in orders)
                flags = " or ".join([flag("date_order", orders[0]), *orders[1:]])
                raise AmbiguousCell(f"{quoted(day)} could have the {first} first. Set {flags}.", day)
        self.order = orders[0]

    def read(self, cells: Cells) -> Cells:
        """Milliseconds, and null for a cell that is no time."""
        if (t_ms := self._without_learning(cells)) is None:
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
        if self.is_told or self.is_compact or not self.counts or self.most > LATEST_MS:
            return pa.nulls(len(cells), pa.string())
        return self.numbers.read(as_text(cells))

    def _day_ms(self, day: str) -> int | None:
        return days_ms(day).get(ANY_ORDER, days_ms(day).get(self.order or ANY_ORDER))

    def _without_learning(self, cells: Cells) -> Cells | None:
        if self.options.time_format in (None, SPREADSHEET) or pa.types.is_temporal(cells.type):
            return _timestamps_ms(cells)
        return _each(as_text(cells), self._by_format)

    def _by_format(self, cell: str) -> int | None:
        """A workbook's own dates come in ISO 8601, whatever its texts have."""
        with suppress(ValueError, re.error):
            return epoch_ms(datetime.strptime(cell, self.options.time_format or ""))
        with suppress(ValueError):
            return epoch_ms(datetime.fromisoformat(cell)) if cell[4:5] == "-" else None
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


def at_clock(day_ms: Cells, clocks: Cells) -> Cells:
    """Join days and their times of day. A day that has a time of its own gives null."""
    is_day = pc.equal(pc.multiply(pc.divide(day_ms, _DAY_MS), _DAY_MS), day_ms)
    return pc.add(only(day_ms, is_day), _each(pc.ascii_lower(clocks), clock_ms))


def _between(numbers: Cells, least: float, most: float) -> Cells:
    return pc.and_(pc.greater_equal(numbers, least), pc.less_equal(numbers, most))


def _timestamps_ms(cells: Cells) -> Cells | None:
    """If all are timestamps, or all are in ISO 8601."""
    if cells.type == pa.string():
        for zone in ("UTC", None):
            with suppress(pa.ArrowInvalid):
                cells[:20].cast(pa.timestamp("us", zone))  # Arrow goes through all cells before it fails.
                return _timestamps_ms(cells.cast(pa.timestamp("us", zone)))
    if pa.types.is_duration(cells.type):
        cells = cells.cast(pa.int64()).cast(pa.timestamp(cells.type.unit))
    if not pa.types.is_timestamp(cells.type):
        return None
    moments = pc.floor_temporal(cells.cast(pa.timestamp(cells.type.unit)), unit="millisecond")
    return moments.cast(pa.timestamp("ms"), safe=False).cast(pa.int64())


def _days_and_clocks(cells: Cells) -> tuple[Cells, Cells]:
    day, clock, year = pc.extract_regex(
        replaced(pc.ascii_lower(cells), r"\s\s+|[\t\x{2009}\x{202f}]", " "), DAY_AND_CLOCK
    ).flatten()
    return pc.binary_join_element_wise(day, year, ""), clock


def _each(cells: Cells, read: Callable[[str], int | None]) -> Cells:
    """Read each distinct text once."""
    coded = cells.dictionary_encode()
    return pa.array([*map(read, coded.dictionary.to_pylist())], pa.int64()).take(coded.indices)
