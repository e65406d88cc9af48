"""Cuts JSON text into messages, without parsing them: one for each line, or for each element of a long array."""

import re
from collections.abc import Iterator
from itertools import chain
from typing import TypeAlias

from stream_engine.errors import InputError
from stream_engine.formats.files.text import split_lines
from stream_engine.formats.messages.decoding import Unreadable
from stream_engine.formats.messages.models import MAX_MESSAGE_BYTES

Entry: TypeAlias = tuple[str, int, object]
"""A message, after its file and the line that it starts on."""

PREAMBLE = re.compile(r"(?:[ \t]*+(?:(?://|#|```)[^\n]*+)?\n)*+[ \t]*+")
"""Empty lines and comments at the top of a file."""

_TO_NEXT_BRACKET = re.compile(r'(?:[^"\[\]{}]++|"(?:[^"\\\n]++|\\.)*+")*+')
_GAP = re.compile(r"(?:[\s,]++|(?://|```)[^\n]*+\n)*+")
_NOT_A_MESSAGE = re.compile(r".[^,\]\n]*+")


def read_json(head: str, chunks: Iterator[str], name: str) -> Iterator[list[Entry]]:
    """The messages of a text that starts with `head`, which holds its first line or more than a message's worth."""
    start = _end_of(PREAMBLE, head, 0)
    line = 1 + head.count("\n", 0, start)
    first = head[start:].partition("\n")[0].rstrip()
    if first.startswith("["):
        spread = len(first) > MAX_MESSAGE_BYTES or (first[-1] in "[]{}," and _value_end(first, 0) is None)
    else:
        spread = first == "{"
    return (_elements if spread else _lines)(chain([head[start:]], chunks), name, line)


def _lines(chunks: Iterator[str], name: str, line: int) -> Iterator[list[Entry]]:
    for lines in split_lines(chunks):
        yield [
            (name, number, text.encode("utf-8", "surrogateescape"))
            for number, text in enumerate(lines, line)
            if text and not text.isspace() and text != "```"
        ]
        line += len(lines)


def _elements(chunks: Iterator[str], name: str, line: int) -> Iterator[list[Entry]]:
    """The values inside the outermost arrays, and those beside them."""
    text, ended = "", False
    array_line = 0  # Where the array that is open began.
    while not ended:
        text, ended = _doubled(text, chunks)
        entries: list[Entry] = []
        done = 0
        while (start := _end_of(_GAP, text, done)) < len(text):
            line, done = line + text.count("\n", done, start), start
            if text[start] == ("]" if array_line else "["):
                array_line, done = 0 if array_line else line, start + 1
                continue
            end = _value_end(text, start)
            if end is None and not ended:
                break
            done = end or len(text)
            entries.append((name, line, text[start:done].encode("utf-8", "surrogateescape")))
            line += text.count("\n", start, done)
        text = text[done:]
        if ended and array_line:
            entries.append((name, array_line, Unreadable("the array has no closing `]`. Is the file cut short?", "[")))
        yield entries
        if len(text) > MAX_MESSAGE_BYTES:
            limit = f"{MAX_MESSAGE_BYTES // 2**20} MiB"
            raise InputError(f"{name}:{line}: the next message does not end within {limit}. Is a bracket missing?")


def _doubled(text: str, chunks: Iterator[str]) -> tuple[str, bool]:
    """At least twice the text, so that a long value is not scanned again for each chunk; and whether that is all."""
    parts, added = [text], 0
    for chunk in chunks:
        parts.append(chunk)
        added += len(chunk)
        if added >= len(text):
            return "".join(parts), False
    return "".join([*parts, "\n"]), True


def _value_end(text: str, start: int) -> int | None:
    """Where the value at `start` ends, or `None` if the text ends first."""
    if text[start] not in "[{":
        end = _end_of(_NOT_A_MESSAGE, text, start) if text[start] != "/" else text.find("\n", start)
        return end if 0 <= end < len(text) else None
    depth, at = 0, start
    while (at := _end_of(_TO_NEXT_BRACKET, text, at)) < len(text):
        if text[at] == '"':  # A string that its line does not close.
            at = text.find("\n", at)
            if at < 0:
                return None
            continue
        depth += 1 if text[at] in "[{" else -1
        at += 1
        if not depth:
            return at
    return None


def _end_of(pattern: re.Pattern[str], text: str, start: int) -> int:
    found = pattern.match(text, start)
    return found.end() if found else start
