"""Text and sheets as tables.

Arrow cuts a block in which each line is a row of the right width. Any other block goes through `csv`, which tells the
line of each row, and lets a bad row be rejected alone.
"""

import csv
import re
import unicodedata
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from stream_engine.errors import InputError
from stream_engine.formats.messages.decoding import Unreadable
from stream_engine.formats.tables.table import COMMENT, HEAD_ROWS, Cells, Cut, Part, Row, Table
from stream_engine.text import utf8_of

BLOCK_CHARS = 2**22
MAX_LINE_CHARS = 1_000_000
MAX_CELL_LINES = 1000
DELIMITERS = "\t;,| "
"""The space stands for any run of white space."""

_COMMENT = re.compile(r"(?:#+|%+|//)(?: |$)|```|\\\.$")
"""PostgreSQL ends a table with `\\.`."""
_TOP = re.compile(r'(?:(?:[ \t,;|"]*|"?sep=(.)"?)\n)*', re.IGNORECASE)
_BROKEN = 'a quoted cell is not closed, goes on after its quote, or is too long. Write a quote inside one as "".'


def text_table(name: str, chunks: Iterable[str], delimiter: str | None) -> Table:
    blocks = _blocks(name, chunks)
    first = next(blocks, "")
    utf8_of(first, name, 1)
    top = _TOP.match(first)
    assert top
    line, first = 1 + top[0].count("\n"), first[top.end() :]
    lines = first.split("\n", 2 * HEAD_ROWS)[:-1]
    delimiter = delimiter or top[1] or _delimiter([text for text in lines if text and not _COMMENT.match(text)][:50])
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_CHARS))
    head = list(_rows(lines, line, delimiter, True))
    return Table(name, head, partial(_parts, name, chain([first], blocks), line, delimiter), delimiter)


def _delimiter(lines: list[str]) -> str:
    """The detector takes a quarter of a second to import, so it is asked only where there is a choice."""
    found = [one for one in DELIMITERS if lines and one in lines[0]]
    if not lines or ((len(found) == 1 or "\t" in found) and len({text.count(found[0]) for text in lines}) == 1):
        return found[0] if found else ","
    from clevercsv import Detector

    dialect = Detector().detect("\n".join(lines)[:5000], list(DELIMITERS))
    return (dialect and dialect.delimiter) or ","


def sheet_table(name: str, cells: Iterable[list[str]]) -> Table:
    tidied = ([_tidied(cell).strip() for cell in row] for row in cells)
    return rows_table(name, (Row(line, row, ",".join(row)) for line, row in enumerate(tidied, 1) if any(row)), ",")


def rows_table(name: str, rows: Iterator[Row], delimiter: str) -> Table:
    head = list(islice(rows, HEAD_ROWS))
    lists = chain([head], iter(lambda: list(islice(rows, 10_000)), []))
    return Table(name, head, lambda cut: (_part_of(some, cut, delimiter) for some in lists), delimiter)


def lines_of(data: bytes) -> Cells:
    """The lines of UTF-8, each with its end, and with no copy."""
    ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n")) + 1
    offsets = np.concatenate([[0], ends]).astype(np.int32)
    return pa.StringArray.from_buffers(len(ends), pa.py_buffer(offsets), pa.py_buffer(data))


def _tidied(text: str) -> str:
    text = text.replace("\0", "")  # Exports of fixed width pad with it.
    return text if text.isascii() else unicodedata.normalize("NFC", text).replace("\xa0", " ").replace("\ufeff", "")


def _blocks(name: str, chunks: Iterable[str]) -> Iterator[str]:
    """Whole lines."""
    waiting, size = [], 0
    for chunk in chunks:
        waiting.append(chunk)
        if (size := size + len(chunk)) >= BLOCK_CHARS:
            whole, end, rest = "".join(waiting).rpartition("\n")
            if len(rest) > MAX_LINE_CHARS:
                raise InputError(f"{name}: a table's line may have at most {MAX_LINE_CHARS:,} characters.")
            waiting, size = [rest], len(rest)
            if end:
                yield _tidied(whole + end)
    if size:
        yield _tidied("".join(waiting).rstrip("\x1a\n") + "\n")  # DOS ends a file with Ctrl-Z.


def _parts(name: str, blocks: Iterator[str], line: int, delimiter: str, cut: Cut) -> Iterator[Part]:
    rest = ""  # The lines of a quoted cell that goes on in the next block.
    for block in chain(blocks, [""]):
        is_last, block, rest = not block, rest + block, ""
        if line < cut.first_line:
            line, block = cut.first_line, block.split("\n", cut.first_line - line)[-1]
        if not block:
            continue
        if part := _regular_part(utf8_of(block, name, line), line, delimiter, cut):
            line += len(part.lines)
        else:
            lines = block.split("\n")[:-1]
            count, rows = len(lines), list(_rows(lines, line, delimiter, is_last))
            part, rest = _part_of(rows, cut, delimiter), "".join(f"{text}\n" for text in lines)
            line += count - len(lines)
        yield part


def _regular_part(data: bytes, line: int, delimiter: str, cut: Cut) -> Part | None:
    text, names = lines_of(data), [str(place) for place in range(cut.width)]
    mark = rf"\x{ord(delimiter):02x}"
    cell, odd = rf'(?:"(?:[^"]|"")*"|[^"{mark}]*)', r"^[ #%/]|  |\t| \n" if delimiter == " " else r"^[#%/]+[ \n]"
    if cut.width == 1 or pc.match_substring_regex(text, odd).true_count:
        return None
    if b'"' in data and pc.match_substring_regex(text, rf"^{cell}(?:{mark}{cell})*\n$").false_count:
        return None
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(data),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
            pyarrow.csv.ParseOptions(delimiter=delimiter),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), include_columns=[names[place] for place in cut.places]
            ),
        )
    except pa.ArrowInvalid:
        return None
    columns = {place: pc.utf8_trim_whitespace(table[names[place]].combine_chunks()) for place in cut.places}
    return Part(np.arange(line, line + len(text)), columns, text) if len(table) == len(text) else None


def _rows(lines: list[str], line: int, delimiter: str, is_last: bool) -> Iterator[Row]:
    """The rows that hold anything. Their lines are taken out of `lines`, which keeps those of an open quote."""
    separator, at = None if delimiter == " " else delimiter, 0
    while at < len(lines):
        text, taken, fault = lines[at], 1, ""
        cells = text.split(separator)
        if comment := _COMMENT.match(text):
            cells, fault = text[comment.end() :].split(separator), COMMENT
        elif '"' in text:
            more = (lines[place].strip(" ") + "\n" for place in range(at, min(at + MAX_CELL_LINES, len(lines))))
            reader = csv.reader(more, delimiter=delimiter, skipinitialspace=True, strict=True)
            try:
                quoted = next(reader)
            except csv.Error:
                if not is_last and at + reader.line_num == len(lines):
                    break
                fault = _BROKEN * (not delimiter.isspace())  # Files with tabs seldom quote, so there it is a character.
            else:
                is_whole = reader.line_num > 1 and len(lines[at + 1].split(separator)) == len(cells) > 1
                if not (is_whole and delimiter.isspace()):  # Else these are two rows, each with a stray quote.
                    cells, taken = quoted, reader.line_num
        cells = [cell.strip() for cell in cells]
        if any(cells):
            yield Row(line + at, cells, "\n".join(lines[at : at + taken]), fault)
        at += taken
    del lines[:at]


def _part_of(rows: list[Row], cut: Cut, delimiter: str) -> Part:
    """Spreadsheets drop empty cells from the end of a row, or add them."""
    good, unreadable = [], []
    for row in rows:
        count = len(row.cells)
        if row.line < cut.first_line or (row.fault == COMMENT and (count != cut.width or delimiter.isspace())):
            continue
        if row.fault:
            unreadable.append((row.line, Unreadable(row.fault, row.text)))
        elif count < cut.needed or any(row.cells[cut.width :]):
            hint = "Is it cut short?" if count < cut.width else "Put cells that hold the separator in quotes."
            reason = f"the row has {count} cell{'s' * (count != 1)}, and the table {cut.width}. {hint}"
            unreadable.append((row.line, Unreadable(reason, row.text)))
        else:
            good.append(row)
    columns = {
        place: pa.array([row.cells[place] if place < len(row.cells) else "" for row in good], pa.string())
        for place in cut.places
    }
    lines, text = np.array([row.line for row in good], np.int64), pa.array([row.text for row in good], pa.string())
    return Part(lines, columns, text, unreadable)
