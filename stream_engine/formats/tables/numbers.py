"""A column's numbers, as people write them."""

from collections import Counter

import pyarrow.compute as pc

from stream_engine.errors import InputError
from stream_engine.formats.messages.faults import quoted
from stream_engine.formats.tables.options import ReadOptions
from stream_engine.formats.tables.spellings import NUMBERS
from stream_engine.formats.tables.table import Cells

_PLAIN = r"^-?(?:0|[1-9]\d{0,17})(?:\.\d+)?$"
_NUMBER_LIKE = r"^[^a-df-zA-DF-Z:/]+$"
_TWOFOLD = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_CODE = r"^(?:0\d+|\+\d{7,}|\d{20,}|9(?:[3-9]\d|2[2-9])\d{16})$"
"""Digits that would not survive as a number: a postcode, a telephone number, a long key."""


class AmbiguousCell(InputError):
    """A cell has two readings. That is so for the whole table, and so stops it."""

    def __init__(self, reason: str, cell: str) -> None:
        super().__init__(reason)
        self.cell = cell

    def is_in(self, cells: Cells) -> Cells:
        return pc.match_substring(cells, self.cell, ignore_case=True).fill_null(False)


def matches(cells: Cells, pattern: str) -> Cells:
    return pc.match_substring_regex(cells, pattern)


def replaced(cells: Cells, pattern: str, text: str) -> Cells:
    return pc.replace_substring_regex(cells, pattern, text) if matches(cells, pattern).true_count else cells


def only(cells: Cells, mask: Cells) -> Cells:
    """The others become null."""
    return pc.if_else(mask, cells, None)


class Numbers:
    """It is shown all the cells, and learns their decimal mark. They may have a currency's sign."""

    def __init__(self, name: str, options: ReadOptions, delimiter: str) -> None:
        self.name, self.options, self.delimiter = name, options, delimiter
        self.mark: str | None = options.decimal
        self.count = self.codes = self.integers = 0
        self.votes = Counter[str]()
        """For each mark, the cells that are numbers with it alone."""
        self.currencies = Counter[str]()
        self.twofold: set[str] = set()
        """Some cells that have two readings."""

    def see(self, cells: Cells) -> None:
        is_plain = matches(cells, _PLAIN)
        plain, odd = cells.filter(is_plain), cells.filter(pc.invert(is_plain))
        dotted = plain.filter(pc.match_substring(plain, "."))
        self.count, self.integers = self.count + len(plain), self.integers + len(plain) - len(dotted)
        self.votes["point"] += len(dotted) - self._see_twofold(dotted)
        if len(odd := odd.filter(matches(odd, _NUMBER_LIKE))):
            signs = pc.extract_regex(odd.filter(matches(odd, r"\p{Sc}")), r"(?P<sign>\p{Sc})").field(0)
            self.currencies.update(signs.to_pylist())
            self.codes += matches(odd, _CODE).true_count
            odd = self._signed(odd)
            point, comma = (matches(odd, pattern) for pattern in NUMBERS.values())
            self.count += pc.or_(point, comma).true_count
            self.votes.update(point=pc.and_not(point, comma).true_count, comma=pc.and_not(comma, point).true_count)
            self._see_twofold(odd)

    def evident_mark(self) -> str | None:
        return max(self.votes, key=self.votes.__getitem__) if self.votes["point"] != self.votes["comma"] else None

    def settle(self, usual_mark: str | None) -> None:
        """Between commas or spaces, `1.234` has a decimal point. But nobody writes `5.000` beside `900` for five."""
        self.mark = self.mark or self.evident_mark() or usual_mark
        for cell in [] if self.mark else sorted(self.twofold):
            if "," in cell or self.delimiter not in ", " or (cell.endswith("0") and self.integers):
                small, large = float(cell.replace(",", ".")), int(cell.replace(",", "").replace(".", ""))
                readings = f"{large} or {small:g}" if "," in cell else f"{small:g} or {large}"
                raise AmbiguousCell(
                    f"{quoted(cell)} in the column {quoted(self.name)} could be {readings}. Set "
                    f"{self.options.flag('decimal', 'point')} for the first, "
                    f"or {self.options.flag('decimal', 'comma')}.",
                    cell,
                )

    def read(self, cells: Cells) -> Cells:
        """Each number as JSON, and null for any other cell."""
        mark = self.mark or self.evident_mark() or "point"
        if mark == "point" and not matches(cells, _PLAIN).false_count:
            return cells
        if not (is_like := matches(cells, _NUMBER_LIKE)).true_count:
            return only(cells, False)
        cells = self._signed(only(cells, is_like))
        # A workbook writes its own numbers with a point, whatever its texts have.
        as_they_are = only(cells, matches(cells, _PLAIN))
        cells = only(cells, matches(cells, NUMBERS[mark]))
        cells = pc.replace_substring(replaced(cells, "[ '+]", ""), "." if mark == "comma" else ",", "")
        cells = replaced(replaced(pc.replace_substring(cells, ",", "."), r"^(-?)0+(\d)", r"\1\2"), r"^(-?)\.", r"\10.")
        size = pc.abs(cells.cast("float64"))
        if (is_huge := pc.greater_equal(size, 2.0**63)).true_count:  # Integers have 64 bits.
            cells = only(pc.if_else(is_huge, replaced(cells, r"^-?\d+$", r"\0.0"), cells), pc.is_finite(size))
        return pc.coalesce(cells, as_they_are)

    def _see_twofold(self, cells: Cells) -> int:
        twofold = cells.filter(matches(cells, _TWOFOLD))
        for pattern in (",", r"\.", "0$"):
            self.twofold.update(twofold.filter(matches(twofold, pattern))[: len(self.twofold) < 99].to_pylist())
        return len(twofold)

    def _signed(self, cells: Cells) -> Cells:
        """In ASCII, with any minus in front. Amounts in two currencies cannot be compared, so only one is read."""
        if pc.string_is_ascii(cells).false_count:
            cells = replaced(cells, r"\p{No}", "?")  # Else 5² would become 52.
            cells = replaced(replaced(pc.utf8_normalize(cells, "NFKC"), "\u2212", "-"), "\u2019", "'")
        for sign, _ in self.currencies.most_common(1):
            cells = replaced(cells, f" ?[{sign}] ?", "")
        return replaced(cells, r"^\((.+)\)$|^(.+)-$", r"-\1\2")
