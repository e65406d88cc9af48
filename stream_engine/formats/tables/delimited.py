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
from clevercsv import Detector

from stream_engine.errors import InputError
from stream_engine.formats.messages.decoding import Unreadable
from stream_engine.formats.tables.table import HEAD_ROWS, Cells, Cut, Part, Row, Table

BLOCK_CHARS = 2**20
MAX_LINE_CHARS = 1_000_000
DELIMITERS = "\t;,| "
"""The space stands for any run of white space."""

_COMMENT = re.compile(r"(?:#+|%+|//)(?:\s|$)|```")
_TOP = re.compile(rf'(?:(?:[ \t,;|"]*|"?sep=(.)"?|(?=(?:{_COMMENT.pattern})).*)\n)*', re.IGNORECASE)
_BROKEN = 'a quoted cell is not closed, goes on after its quote, or is too long. Write a quote inside one as "".'


def text_table(name: str, chunks: Iterable[str], delimiter: str | None) -> Table:
    blocks = _blocks(name, chunks)
    first = next(blocks, "")
    top = _TOP.match(first)
    assert top
    line, first = 1 + top[0].count("\n"), first[top.end() :]
    lines = first.split("\n", HEAD_ROWS)[:-1]
    if not (delimiter := delimiter or top[1]):
        sample = "\n".join(text for text in lines[:50] if text.strip() and not _COMMENT.match(text))[:5000]
        dialect = Detector().detect(sample.replace("\0", ""), list(DELIMITERS)) if sample else None
        delimiter = (dialect and dialect.delimiter) or ","
    head = [row for row in _rows(lines, line, delimiter, True) if not _COMMENT.match(row.text)]
    return Table(name, head, partial(_parts, chain([first], blocks), line, delimiter), delimiter)


def sheet_table(name: str, cells: Iterable[list[str]]) -> Table:
    tidied = ([_tidied(cell).strip() for cell in row] for row in cells)
    return rows_table(name, (Row(line, row, ",".join(row)) for line, row in enumerate(tidied, 1) if any(row)), ",")


def rows_table(name: str, rows: Iterator[Row], delimiter: str) -> Table:
    head = list(islice(rows, HEAD_ROWS))
    lists = chain([head], iter(lambda: list(islice(rows, 10_000)), []))
    return Table(name, head, lambda cut: (_part_of(some, cut) for some in lists), delimiter)


def lines_of(data: bytes) -> Cells:
    """The lines of UTF-8, each with its end, and with no copy."""
    ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n")) + 1
    offsets = np.concatenate([[0], ends]).astype(np.int32)
    return pa.StringArray.from_buffers(len(ends), pa.py_buffer(offsets), pa.py_buffer(data))


def _tidied(text: str) -> str:
    return text if text.isascii() else unicodedata.normalize("NFC", text).replace("\xa0", " ").replace("\ufeff", "")


def _blocks(name: str, chunks: Iterable[str]) -> Iterator[str]:
    """Whole lines."""
    text = ""
    for chunk in chunks:
        text += chunk
        if len(text) >= BLOCK_CHARS:
            end = text.rfind("\n") + 1
            if len(text) - end > MAX_LINE_CHARS:
                raise InputError(f"{name}: a table's line may have at most {MAX_LINE_CHARS:,} characters.")
            if end:
                yield _tidied(text[:end])
                text = text[end:]
    if text:
        yield _tidied(text.removesuffix("\n") + "\n")


def _parts(blocks: Iterator[str], line: int, delimiter: str, cut: Cut) -> Iterator[Part]:
    rest = ""  # The lines of a quoted cell that goes on in the next block.
    for block in chain(blocks, [""]):
        is_last, block, rest = not block, rest + block, ""
        while block and line < cut.first_line:
            line, block = line + 1, block.partition("\n")[2]
        if not block:
            continue
        if part := _regular_part(block, line, delimiter, cut):
            line += len(part.lines)
        else:
            lines = block.split("\n")[:-1]
            count, rows = len(lines), list(_rows(lines, line, delimiter, is_last))
            part, rest = _part_of(rows, cut), "".join(f"{text}\n" for text in lines)
            line += count - len(lines)
        yield part


def _regular_part(block: str, line: int, delimiter: str, cut: Cut) -> Part | None:
    data = block.encode()
    text, names = lines_of(data), [str(place) for place in range(cut.width)]
    cell = rf'(?:"(?:[^"]|"")*"|[^"\x{ord(delimiter):02x}]*)'
    odd = r"^[ #%/]|  |\t| \n" if delimiter == " " else None
    if (
        '"' in block
        and not pc.all(pc.match_substring_regex(text, rf"^{cell}(?:\x{ord(delimiter):02x}{cell})*\n$")).as_py()
    ):
        return None
    if cut.width == 1 or (odd and pc.any(pc.match_substring_regex(text, odd)).as_py()):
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
        text, taken, is_broken = lines[at], 1, False
        cells = text.split(separator)
        if '"' in text:
            more = (lines[place].strip(" ") + "\n" for place in range(at, len(lines)))
            reader = csv.reader(more, delimiter=delimiter, skipinitialspace=True, strict=True)
            try:
                quoted = next(reader)
            except csv.Error as error:
                if not is_last and "end of data" in str(error):
                    break
                is_broken = not delimiter.isspace()  # Files with tabs seldom quote, so there it is a plain character.
            else:
                is_whole = reader.line_num > 1 and len(lines[at + 1].split(separator)) == len(cells) > 2
                if not (is_whole and delimiter.isspace()):  # Else these are two rows, each with a stray quote.
                    cells, taken = quoted, reader.line_num
        cells = [cell.strip() for cell in cells]
        if any(cells) and not (separator is None and _COMMENT.match(text)):
            yield Row(line + at, cells, "\n".join(lines[at : at + taken]), _BROKEN * is_broken)
        at += taken
    del lines[:at]


def _part_of(rows: list[Row], cut: Cut) -> Part:
    """Spreadsheets drop empty cells from the end of a row, or add them."""
    good, unreadable = [], []
    for row in rows:
        count = len(row.cells)
        if row.line < cut.first_line or (count != cut.width and _COMMENT.match(row.text)):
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
