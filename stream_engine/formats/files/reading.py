"""The messages of files in any format, each with its place."""

import errno
import os
import re
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

from stream_engine.errors import InputError
from stream_engine.formats.files.json_text import PREAMBLE, Entry, read_json
from stream_engine.formats.files.options import FileOptions
from stream_engine.formats.files.tables import read_table
from stream_engine.formats.files.text import STDIN, Progress, decode_chunks, name_of, open_bytes
from stream_engine.formats.messages.models import MAX_MESSAGE_BYTES

_JSON_SUFFIXES = {".json", ".jsonl", ".ndjson"}
_TABLE_SUFFIXES = {".csv", ".tsv"}
_JSON_START = re.compile(
    r"""^[ \t]*+
    (?: [\[ \t]*+\{(?![0-9A-Fa-f]{8}-)  # An object, but not a GUID in braces.
      | \[[\[\] \t]*+$ )                # An array that is empty, or goes on below.""",
    re.MULTILINE | re.VERBOSE,
)
_LINES_TO_TELL = 5
_MOST_NULS = 20


def read_entries(
    paths: Sequence[Path], options: FileOptions, progress: Progress | None = None
) -> Iterator[list[Entry]]:
    """The messages of each file in turn, as many at a time as have arrived."""
    for path in paths:
        # A misspelt last name should not come to light after an hour's work on the others.
        if path != STDIN and (path.is_dir() or not path.exists()):
            code = errno.EISDIR if path.is_dir() else errno.ENOENT
            raise InputError(f"{name_of(path)}: {os.strerror(code)}. Check the path.")
    for path in paths:
        with open_bytes(path, progress) as stream:
            if ".graphml" in _suffixes(path):
                from stream_engine.formats.files.graphs import read_graphml  # networkx is slow to import.

                yield [(name_of(path), 1, update) for update in read_graphml(stream, name_of(path), options.label)]
            else:
                yield from _read_text(decode_chunks(stream, name_of(path), options.encoding), path, options)


def _suffixes(path: Path) -> set[str]:
    return {suffix.lower() for suffix in path.suffixes[-2:]}


def _read_text(chunks: Iterator[str], path: Path, options: FileOptions) -> Iterator[list[Entry]]:
    suffixes = _suffixes(path)
    head, top = _head(chunks)
    if (
        _JSON_START.match(top)
        or suffixes & _JSON_SUFFIXES
        or (_JSON_START.search(top) and not suffixes & _TABLE_SUFFIXES)
    ):
        return read_json(head, chunks, name_of(path))
    if head[:1000].count("\0") > _MOST_NULS:
        raise InputError(f"{name_of(path)}: this is not text. Save it as CSV or JSON Lines, or set --encoding.")
    return read_table(chain([head], chunks), name_of(path), options)


def _head(chunks: Iterator[str]) -> tuple[str, str]:
    """Enough text to tell the format, and its first lines after any comments. For JSON, one line is enough."""
    head = top = ""
    for chunk in chunks:
        head += chunk
        if "\n" in chunk or len(head) > MAX_MESSAGE_BYTES:
            top = PREAMBLE.sub("", head, count=1)
            lines = top.count("\n")
            if lines >= _LINES_TO_TELL or (lines and _JSON_START.match(top)) or len(head) > 2 * MAX_MESSAGE_BYTES:
                break
    else:
        top = PREAMBLE.sub("", head, count=1)
    return head, "\n".join(top.split("\n", _LINES_TO_TELL)[:_LINES_TO_TELL])
