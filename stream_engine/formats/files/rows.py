"""Cuts the lines of a table into cells, and finds out what separates them."""

import csv
import re
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import TypeAlias

Line: TypeAlias = tuple[int, str]
Row: TypeAlias = tuple[int, list[str]]
"""The trimmed cells of a row, after the line that it starts on."""

DELIMITERS = "\t;,| "
"""In order of preference. The space stands for any run of white space."""
MAX_CELL_LINES = 1000

_SNIFFED_LINES = 100
_COMMENT = re.compile(r"[\s,;|]*$|(?:#+|%+|//)(?:\s|$)|```")
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)


class BrokenQuotes(list[str]):
    """A row whose quotes do not pair up. Its only cell is its line."""


def read_rows(lines: Iterator[Line], is_header: Callable[[list[str]], bool]) -> tuple[str, Iterator[Row]]:
    """The delimiter, and the rows that hold anything. Comments at the top are left out."""
    delimiter = None
    for number, text in lines:
        if hint := _EXCEL_HINT.fullmatch(text):
            delimiter = hint[1]
        elif not _COMMENT.match(text):
            sample = [(number, text), *islice(lines, _SNIFFED_LINES)]
            delimiter = delimiter or max(DELIMITERS, key=lambda candidate: _fitness(sample, candidate, is_header))
            return delimiter, _split(chain(sample, lines), delimiter)
    return ",", iter([])


def usual_width(rows: Sequence[Row]) -> int:
    """The commonest number of cells, and the larger of two that are as common."""
    counts = Counter(len(cells) for _, cells in rows)
    return max(counts, key=lambda width: (counts[width], width), default=0)


def _fitness(
    sample: list[Line], delimiter: str, is_header: Callable[[list[str]], bool]
) -> tuple[bool, bool, bool, float]:
    rows = list(_split(sample, delimiter))
    width = usual_width(rows)
    share = sum(len(cells) == width for _, cells in rows) / len(rows) if width > 1 else 0.0
    has_header = any(len(cells) >= max(width, 2) and is_header(cells) for _, cells in rows[:20])
    # Names with spaces in them can line up by chance, so spaces count only where nothing else fits.
    return has_header, share > 0.5 and width > 2 and delimiter != " ", share > 0.5 and delimiter == "\t", share


def _split(lines: Iterable[Line], delimiter: str) -> Iterator[Row]:
    source = iter(lines)
    put_back: deque[Line] = deque()

    def next_line() -> Line | None:
        return put_back.popleft() if put_back else next(source, None)

    separator = None if delimiter == " " else delimiter
    while line := next_line():
        number, text = line
        cells = None
        if '"' in text:
            taken: list[Line] = []
            cells = _quoted_cells(text.strip() if separator is None else text, delimiter, next_line, taken)
            if delimiter.isspace() and taken and len(taken[0][1].split(separator)) == len(text.split(separator)) > 2:
                cells = None  # Two whole rows, each with a stray quote.
            if cells is None:
                put_back.extendleft(reversed(taken))
                # Files with tabs or spaces seldom quote, so there a stray quote is a character like any other.
                if not delimiter.isspace():
                    yield number, BrokenQuotes([text])
                    continue
        cells = [cell.strip() for cell in (text.split(separator) if cells is None else cells)]
        if any(cells) and text != "```":
            yield number, cells


def _quoted_cells(text: str, delimiter: str, more: Callable[[], Line | None], taken: list[Line]) -> list[str] | None:
    """The cells of a row that may go on over further lines, which are added to `taken`."""

    def lines() -> Iterator[str]:
        yield text + "\n"
        while len(taken) < MAX_CELL_LINES and (line := more()):
            taken.append(line)
            yield line[1] + "\n"

    try:
        return next(csv.reader(lines(), delimiter=delimiter, skipinitialspace=True, strict=True))
    except (csv.Error, ValueError):
        return None
