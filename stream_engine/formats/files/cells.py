"""The values of attribute columns: numbers as people write them, booleans, and text."""

import math
import re
import unicodedata
from collections.abc import Callable, Collection
from typing import Literal, TypeAlias

from stream_engine.errors import InputError
from stream_engine.formats.files.options import DecimalMark
from stream_engine.formats.messages.faults import quoted
from stream_engine.language.syntax import Value

Kind: TypeAlias = Literal["number", "boolean", "text"]

_BOOLEANS = {"true": True, "false": False}
_MISSING = re.compile(r"n/?a|nan|null|none|nil|\\n|-+|\?|[-+]?inf(?:inity)?|#[a-z/0]+[!?]?", re.IGNORECASE)
_CODE = re.compile(r"0\d+|\+\d{7,}|\d{20,}", re.ASCII)
"""Digits that would not survive as a number: a postcode, a telephone number, a long key."""
_WITH_UNIT = re.compile(r"[$€£¥] ?-?\d[\d.,]*|-?\d[\d.,]*(?: ?[%$€£¥]| [^\d\s]{1,4})")
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?(?:0|[1-9]\d*|[1-9]\d{{0,2}}(?:[{groups} '\u2019]\d{{3}})+|(?=[{point}]\d))"
        rf"(?:[{point}]\d+)?(?:e[-+]?\d+)?",
        re.ASCII | re.IGNORECASE,
    )
    for mark, point, groups in (("point", ".", ","), ("comma", ",", "."))
}
_TO_PYTHON = {"point": str.maketrans("", "", ", '\u2019"), "comma": str.maketrans(",", ".", ". '\u2019")}
_MARKS: tuple[DecimalMark, ...] = ("point", "comma")


class AmbiguousCell(InputError):
    """A cell has two readings. That is so for the whole file, and so stops it."""


def read_number(cell: str, mark: DecimalMark) -> int | float | None:
    """The number that a cell spells with this decimal mark, if it does."""
    if len(cell) > 64 or _CODE.fullmatch(cell):
        return None
    if not cell.isascii():
        if any(unicodedata.category(character) == "No" for character in cell):  # Else 5² would become 52.
            return None
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    if cell.endswith("-"):
        cell = "-" + cell[:-1]
    elif cell.startswith("(") and cell.endswith(")"):
        cell = "-" + cell[1:-1]
    if not _NUMBERS[mark].fullmatch(cell):
        return None
    plain = cell.translate(_TO_PYTHON[mark])
    if plain.lstrip("+-").isdigit():
        return int(plain) if -(2**63) <= int(plain) < 2**63 else None
    return float(plain) if math.isfinite(float(plain)) else None


def is_number(cell: str) -> bool:
    return any(read_number(cell, mark) is not None for mark in _MARKS)


def evident_mark(cells: Collection[str]) -> DecimalMark | None:
    """The decimal mark that most of those cells need which can be read in one way only."""
    lead = sum(
        (read_number(cell, "point") is not None) - (read_number(cell, "comma") is not None)
        for cell in cells
        if "." in cell or "," in cell
    )
    return None if not lead else "point" if lead > 0 else "comma"


def kind_of(sample: Collection[str]) -> Kind | None:
    """What a column holds, going by some of its cells; `None` if they do not tell."""
    cells = [cell for cell in sample if not _MISSING.fullmatch(cell)]
    if not cells:
        return None
    if all(cell.lower() in _BOOLEANS for cell in cells):
        return "boolean"
    if any(map(_CODE.fullmatch, cells)):
        return "text"
    return "number" if 2 * sum(map(is_number, cells)) >= len(cells) else "text"


class ValueColumn:
    """Reads the cells of one attribute. `warn` is called for the first cell that is not what its column holds."""

    def __init__(
        self, name: str, sample: Collection[str], mark: DecimalMark | None, delimiter: str, warn: Callable[[str], None]
    ) -> None:
        self.name, self.kind, self.mark, self.warn = name, kind_of(sample), mark, warn
        self.commas_likely = delimiter == ";"
        self.warned: set[str] = set()
        if self.kind == "text" and all(map(_WITH_UNIT.fullmatch, sample)):
            self._warn_once(min(sample), "has a unit, so the column is read as text. Remove units to compare numbers")

    def read(self, cell: str) -> Value | None:
        self.kind = self.kind or kind_of([cell])
        if self.kind == "text":
            return cell
        value = _BOOLEANS.get(cell.lower()) if self.kind == "boolean" else self._number(cell)
        if value is not None:
            return value
        if _MISSING.fullmatch(cell):
            self._warn_once(cell, "is taken as no value")
            return None
        self._warn_once(cell, f"is not a {self.kind} like the rest, and stays text")
        return cell

    def _number(self, cell: str) -> int | float | None:
        self.mark = self.mark or evident_mark([cell])
        if self.mark:
            return read_number(cell, self.mark)
        number, other = read_number(cell, "point"), read_number(cell, "comma")
        if number != other and ("," in cell or self.commas_likely):
            raise AmbiguousCell(
                f"{quoted(cell)} in the column {quoted(self.name)} could be {number} or {other}. "
                "Set --decimal point for the first, or --decimal comma."
            )
        return number

    def _warn_once(self, cell: str, remark: str) -> None:
        if remark not in self.warned:
            self.warned.add(remark)
            self.warn(f"{quoted(cell)} in the column {quoted(self.name)} {remark}.")
