"""Where a table's data starts, and what its columns are called: by its header, by `--columns`, or by their places."""

import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from stream_engine.errors import InputError
from stream_engine.formats.messages.faults import quoted
from stream_engine.formats.tables.names import KNOWN, Column, column_of, is_header, names_both_ends
from stream_engine.formats.tables.options import ReadOptions
from stream_engine.formats.tables.spellings import is_date, is_number
from stream_engine.formats.tables.table import COMMENT, Row, Table

MAX_TITLE_ROWS = 20
MAX_COLUMNS = 2000

_TRIPLE = ("src", "label", "dst", "t")
_EPOCH_TIME = re.compile(r"(?:[3-9]\d{8}|[1-3]\d{9})(?:\d{3}){0,3}(?:\.\d+)?")
"""From 1979 to 2096, in seconds or a finer unit."""
_FRACTION = re.compile(r"-?\d*\.\d+")
_NAME = re.compile(
    r".+[.]id|(?:user|item|parent|child|customer|product|account|person|employee|manager|owner|follower"
    r"|payer|payee|buyer|seller|start|end|name|vertex|node|col)\d?"
)


class Heading(NamedTuple):
    columns: list[Column]
    header: list[str] | None
    data: list[Row]
    """The first rows of data."""
    first_line: int

    def cells(self, place: int) -> list[str]:
        return _cells(self.data, place)


def find_heading(table: Table, options: ReadOptions, warn: Callable[[str], None]) -> Heading:
    rows = [row for row in table.head if row.fault != COMMENT]
    if (most := max(map(_filled, rows[:MAX_TITLE_ROWS]))) > MAX_COLUMNS:
        raise InputError(f"it has {most:,} columns, and the limit is {MAX_COLUMNS:,}.")
    if known_header(rows, options) is None:  # numpy writes its header as a comment.
        rows[:0] = [row for row in table.head if row.line < rows[0].line and names_both_ends(row.cells)][-1:]
    top, has_header = (0, True) if table.types else _top(rows, options, warn)
    if top:
        warn(f"left out what stands above the table, up to line {rows[top - 1].line}.")
    header = rows[top].cells if has_header else None
    data = [row for row in rows[top + has_header :] if table.types or row.cells != header]
    if header and not data:
        warn("it has a header and no rows. If those are in another file, give that one the header as --columns.")
    above = rows[top + has_header - 1] if top + has_header else Row(0, [])
    names = _names(header and header[: max(_filled(rows[top]), _width(data))], data, options)
    return Heading([*map(column_of, names)], header, data, above.line + 1 + above.text.count("\n"))


def _names(header: list[str] | None, data: list[Row], options: ReadOptions) -> list[str]:
    """A file with a header of its own, and another width, can be read beside those that --columns is meant for."""
    width, chosen = max(len(header or ()), _width(data)), options.columns.split(",") if options.columns else []
    if chosen[-1:] == ["..."]:
        chosen[-1:] = "_" * (width - len(chosen) + 1)
    if width <= len(chosen) <= max(width, _usual_length(data)):
        return chosen
    if chosen and not (header and is_header(header)):
        raise InputError(f"it has {width} columns, and --columns names {len(chosen)}. Name each; _ skips one.")
    if header and len(header) < width and len(data) > 1:
        raise InputError(
            f"its header has {len(header)} names, and its rows {width} cells. Name them with --columns, "
            "where _ skips one and ... skips the rest."
        )
    return header or _by_place(width, data, options)


def known_header(rows: list[Row], options: ReadOptions) -> int | None:
    """Where the usual names stand, or those of the flags. Titles and one row of group names may be above them."""
    width, full_rows, found = _width(rows), 0, []
    named = filter(None, (options.src, options.dst, options.time, options.id))
    wanted = {Column(name.partition(":")[0]).key for name in named if not name[0].isdigit()}
    for at, row in enumerate(rows[:MAX_TITLE_ROWS] if options.header is not False else ()):
        is_named = names_both_ends(row.cells) or wanted & {column_of(cell).key for cell in row.cells}
        if is_named and _filled(row) >= width and not any(map(is_date, row.cells)):
            return at
        if names_both_ends(row.cells) or (not full_rows and _filled(row) >= width and is_header(row.cells)):
            found.append(at)  # It may be a title, such as a period from and to.
        full_rows += sum(map(bool, row.cells)) >= width
        if full_rows > 1:
            break
    return found[0] if found else None


def _top(rows: list[Row], options: ReadOptions, warn: Callable[[str], None]) -> tuple[int, bool]:
    """The first row of the table, and whether it is a header."""
    if (at := known_header(rows, options)) is not None:
        return at, True
    top = next((at for at, row in enumerate(rows[:MAX_TITLE_ROWS]) if _filled(row) >= min(_width(rows), 2)), 0)
    return top, _starts_with_names(rows[top:], options, warn) if options.header is None else options.header


def _starts_with_names(rows: list[Row], options: ReadOptions, warn: Callable[[str], None]) -> bool:
    """A first row is data if it has a number or a word that comes again, and names if it has words above numbers."""
    first, rest = [cell for cell in rows[0].cells if cell], [row for row in rows[1:] if row.cells != rows[0].cells]
    words = Counter(cell for row in rest for cell in row.cells if cell)
    if any(cell in words or _is_value(cell) for cell in first):
        return False
    keys = [column_of(cell).key for cell in first]
    chosen = {column_of(name).key for name in (options.columns or "").split(",")}
    columns = [_cells(rest[:50], place) for place, cell in enumerate(rows[0].cells) if cell]
    if sum(key in KNOWN | chosen for key in keys) > 1 or any(cells and all(map(_is_value, cells)) for cells in columns):
        return True
    if any(key in KNOWN or _NAME.fullmatch(key) for key in keys) or len(words) < words.total():
        raise InputError(
            f"line {rows[0].line}, {quoted(rows[0].text)}, could be a header or data. Set --header or --no-header."
        )
    if rest:  # No word comes twice, as only in the smallest of graphs.
        warn(f"line {rows[0].line} is read as data. If it is a header, set --header.")
    return False


def _by_place(width: int, data: list[Row], options: ReadOptions) -> list[str]:
    """The names of the columns, if there is only one reading."""
    if options.src and options.dst:
        return ["_"] * width
    first, second, third, fourth = ([*_cells(data[:200], place)] for place in range(4))
    are_times = [bool(cells) and all(is_time(cell, options) for cell in cells) for cells in (third, fourth)]
    seldom_repeats = 2 * len({*second}) > len(second) > 1
    is_weight = all(map(is_number, third)) and (seldom_repeats or not all(map(str.isdigit, third)))
    has_labels = not any(map(is_number, second)) and {*first}.isdisjoint(second)
    is_triple = width > 2 and has_labels and not is_weight and not (are_times[0] and not are_times[1])
    is_late_weight = bool(fourth) and not are_times[1] and all(map(_FRACTION.fullmatch, fourth))
    is_constant = len(data) > 1 and all(len({*_cells(data, place)}) == 1 for place in range(4, width))
    if options.label and (width == 2 or (width == 3 and are_times[0])):
        return ["src", "dst", "t"][:width]
    if not options.label and is_triple and not is_late_weight and (width <= 4 or is_constant):
        return [*_TRIPLE, *"_" * width][:width]
    if width == 1:
        raise InputError("it has one column and no header. Set --columns node, or --delimiter.")
    as_pairs = ["src", "dst", "t" if are_times[0] else "weight", "t" if are_times[1] and not are_times[0] else "_"]
    as_triples = [*_TRIPLE[:3], "weight"] if is_late_weight else _TRIPLE
    pairs, triples = (f"--columns {','.join([*way, *'_' * width][:width])}" for way in (as_pairs, as_triples))
    pairs += " --label NAME" * (not options.label)
    flags = triples if is_triple else pairs if width == 2 else f"{pairs}; or if the second is the label, {triples}"
    raise InputError(f"it has {width} columns and no header. Name them, probably as {flags}.")


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def is_time(cell: str, options: ReadOptions) -> bool:
    is_said = options.time_format or (options.times.unit and is_number(cell))
    return bool(is_said or _EPOCH_TIME.fullmatch(cell) or is_date(cell))


def _cells(rows: list[Row], place: int) -> list[str]:
    return [row.cells[place] for row in rows if place < len(row.cells) and row.cells[place]]


def _filled(row: Row) -> int:
    return next((len(row.cells) - back for back, cell in enumerate(reversed(row.cells)) if cell), 0)


def _usual_length(rows: list[Row]) -> int:
    counts = Counter(len(row.cells) for row in rows)
    return max(counts, key=lambda length: (counts[length], length), default=0)


def _width(rows: list[Row]) -> int:
    """The usual number of cells, less any columns at the end that are always empty."""
    return min(_usual_length(rows), max(map(_filled, rows), default=0))
