"""Cuts JSON text into messages: one for each line, or for each element of an array over several lines."""

import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

import ijson
import msgspec

from stream_engine.errors import InputError
from stream_engine.formats.files.pieces import Entries
from stream_engine.formats.messages.decoding import Unreadable
from stream_engine.formats.messages.faults import TOO_DEEP, quoted
from stream_engine.formats.messages.models import MAX_MESSAGE_BYTES
from stream_engine.formats.tables.options import ReadOptions
from stream_engine.formats.tables.spellings import COMPACT
from stream_engine.text import utf8_of

PREAMBLE = re.compile(r"(?:[ \t]*+(?:(?://|#|```)[^\n]*+)?\n)*+[ \t]*+")
"""Empty lines and comments at the top of a file."""

_GAP = " \t\n,`"
_encode = msgspec.json.Encoder(decimal_format="number").encode


def read_json(head: str, chunks: Iterator[str], name: str, options: ReadOptions) -> Iterator[Entries]:
    """The messages of a text that starts with `head`, which holds its first line or more than a message's worth."""
    top = PREAMBLE.sub("", head, count=1)
    line, first = 1 + head.count("\n", 0, len(head) - len(top)), top.partition("\n")[0].rstrip()
    times = re.findall(r'"t"\s*:\s*(\d+)', re.sub(r'"attrs"\s*:\s*\{[^}]*', "", top[:10_000]))
    if times and not options.times.unit and all(re.match(COMPACT, time) for time in times[: len(times) - 1 or 1]):
        raise InputError(
            f"{name}: the time {times[0]} could be a date, or count from 1970. Write it in quotes, in ISO 8601, "
            f"or set --time-unit {'s' if len(times[0]) == 8 else 'ms'}."
        )
    chunks = chain([top], chunks)
    if first == "{" or (first.startswith("[") and (len(first) > MAX_MESSAGE_BYTES or first[-1] in "[{},")):
        return _elements(chunks, name, line)
    return _lines(chunks, name, line)


def _lines(chunks: Iterator[str], name: str, line: int) -> Iterator[Entries]:
    """A line past the limit of a message is cut just beyond it."""
    start = b""
    for chunk in chain(chunks, "\n"):
        data = chunk.encode("utf-8", "surrogateescape")
        *lines, rest = data.split(b"\n")
        if lines:
            lines[0], start = start + lines[0], b""
            if lines[0].startswith(b"{") and data.count(b"\n{") == len(lines) - (not rest.startswith(b"{")):
                yield Entries([name] * len(lines), range(line, line + len(lines)), lines)
            else:
                yield Entries.of(
                    name, [pair for pair in enumerate(lines, line) if pair[1].strip() not in (b"", b"```")]
                )
            line += len(lines)
        if len(start) <= MAX_MESSAGE_BYTES:
            start += rest


def _elements(chunks: Iterator[str], name: str, line: int) -> Iterator[Entries]:
    """The values inside the outermost arrays, and those beside them. ijson gives no places, so it is fed in bits."""
    repeated: list[str] = []

    class Fields(dict[str, Any]):
        def __setitem__(self, key: str, value: Any) -> None:
            if key in self:
                repeated.append(key)
            super().__setitem__(key, value)

    def message_of(value: object) -> object:
        try:
            message = _encode(value)
        except RecursionError:
            return Unreadable(TOO_DEEP, "")
        if not repeated:
            return message
        return Unreadable(f"the key {quoted(repeated.pop())} occurs twice in one object. Keep one.", message.decode())

    values = ijson.sendable_list()
    parser = ijson.items_coro(values, "", map_type=Fields, multiple_values=True, allow_comments=True)
    start = size = array_line = 0
    try:
        for chunk in chunks:
            found = []
            for text in re.findall(r"[^]}\n]*[]}\n]|[^]}\n]+", chunk):
                bit = text
                while not start and (bit := bit.lstrip(_GAP)) and not bit.startswith("//"):
                    if bit[0] == ("]" if array_line else "["):
                        array_line, bit = 0 if array_line else line, bit[1:]
                    else:
                        start = line
                if start:
                    parser.send(utf8_of(bit, name, line))
                line, size = line + text.endswith("\n"), size + len(text)
                if values:
                    found += [(start, message_of(value)) for value in values]
                    values.clear()
                    repeated.clear()
                    start = size = 0
            yield Entries.of(name, found)
            if size > MAX_MESSAGE_BYTES:
                limit = f"{MAX_MESSAGE_BYTES // 2**20} MiB"
                raise InputError(f"{name}:{start}: the next message does not end within {limit}. Is a bracket missing?")
        if start or array_line:
            reason = "it has no closing bracket. Is the file cut short?"
            yield Entries.of(name, [(start or array_line, Unreadable(reason, ""))])
    except (ijson.JSONError, ValueError, SystemError) as error:
        cause = str(error).partition("\n")[0].removeprefix("b'").rstrip(".")
        raise InputError(
            f"{name}:{line}: not JSON: {cause}. Mend it, or put each message on a line of its own."
        ) from None
