"""From a file's bytes to its text: compression, encodings and line ends."""

import bz2
import codecs
import gzip
import io
import logging
import lzma
import re
import sys
import unicodedata
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, TypeAlias

from stream_engine.errors import InputError
from stream_engine.formats.messages.models import MAX_MESSAGE_BYTES

STDIN = Path("-")
CHUNK_BYTES = 2**18
MAX_ROW_CHARS = 1_000_000

Progress: TypeAlias = Callable[[int], object]
"""Is told of each further number of bytes read from disk."""

log = logging.getLogger(__name__)

_COMPRESSIONS: dict[bytes, Callable[[Any], Any]] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zX": lzma.open}
_OTHER_FORMATS = {
    b"PK\x03\x04": "a spreadsheet or a zip archive",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"PAR1\x15": "Parquet",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
    b"SQLite format": "a database",
    b"%PDF-": "a PDF",
}
# The little-endian mark of UTF-32 starts with that of UTF-16, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")


def name_of(path: Path) -> str:
    return "<stdin>" if path == STDIN else str(path).encode(errors="backslashreplace").decode()


class _Counted(io.RawIOBase):
    """Hands on whatever a stream has ready, after the bytes that were taken to look at."""

    def __init__(self, stream: Any, progress: Progress | None) -> None:
        self.stream, self.progress = stream, progress
        self.start: bytes = stream.read(4)
        self.unread = self.start

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data, self.unread = self.unread or self.stream.read1(len(buffer)), b""
        buffer[: len(data)] = data
        if self.progress:
            self.progress(len(data))
        return len(data)


@contextmanager
def open_bytes(path: Path, progress: Progress | None = None) -> Iterator[Any]:
    """The file's bytes, decompressed if need be. Its name plays no part."""
    if path == STDIN and sys.stdin is None:
        raise InputError("standard input is closed. Name a file in place of `-`.")
    with nullcontext(sys.stdin.buffer) if path == STDIN else path.open("rb") as file:
        raw = _Counted(file, progress)
        stream = io.BufferedReader(raw)
        decompress = next((opener for magic, opener in _COMPRESSIONS.items() if raw.start.startswith(magic)), None)
        try:
            yield decompress(stream) if decompress else stream
        except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
            if not decompress:
                raise
            raise InputError(f"{name_of(path)}: the compressed file is damaged or cut short ({error}).") from None


def decode_chunks(stream: Any, name: str, encoding: str | None) -> Iterator[str]:
    """The text of a stream as it arrives, with `\\n` for line ends. Bytes that are not UTF-8 become surrogates."""
    data = stream.read(4)
    data += stream.read1(CHUNK_BYTES)
    for magic, kind in _OTHER_FORMATS.items():
        if data.startswith(magic):
            raise InputError(f"{name}: this is {kind}, not text. Unpack it, or save it as CSV or JSON Lines.")
    encoding = _encoding_of(data, encoding)
    errors = "surrogateescape" if encoding == "utf-8" else "strict"
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors), translate=True)
    line, at_start = 1, True
    while True:
        try:
            text = decoder.decode(data, final=not data)
        except UnicodeError as error:
            line += data.count(b"\n", 0, getattr(error, "start", 0))
            raise InputError(
                f"{name}:{line}: this is not {encoding} text. Set --encoding, or save it as UTF-8."
            ) from None
        if text:
            yield text.lstrip("\ufeff") if at_start else text
            line, at_start = line + text.count("\n"), False
        if not data:
            return
        data = stream.read1(CHUNK_BYTES)


def _encoding_of(start: bytes, chosen: str | None) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if chosen:
        try:
            "".encode(chosen)  # Refuses codecs that are not for text, such as base64.
            return codecs.lookup(chosen).name
        except (LookupError, ValueError):
            raise InputError(f"--encoding: `{chosen}` is not an encoding. Try one like cp1251 or shift_jis.") from None
    # Two ASCII characters give UTF-16 away without its mark.
    zeros = "".join("x" if byte else "0" for byte in start[:4])
    return {"x0x0": "utf-16-le", "0x0x": "utf-16-be"}.get(zeros, "utf-8")


def split_lines(chunks: Iterable[str]) -> Iterator[list[str]]:
    """The whole lines of each chunk. A line past the limit of a message is cut just beyond it."""
    start: list[str] = []
    size = 0
    for chunk in chunks:
        *lines, rest = chunk.split("\n")
        if lines:
            lines[0] = "".join([*start, lines[0]])
            start, size = [], 0
            yield lines
        if size <= MAX_MESSAGE_BYTES:
            start.append(rest)
            size += len(rest)
    if size:
        yield ["".join(start)]


def tidy_lines(chunks: Iterable[str], name: str) -> Iterator[tuple[int, str]]:
    """The numbered lines of a table, with accents composed, spaces plain, and stray bytes read as Western European."""
    number, warned = 0, False
    for lines in split_lines(chunks):
        for line in lines:
            number += 1
            if len(line) > MAX_ROW_CHARS:
                raise InputError(f"{name}:{number}: a table's line may have at most {MAX_ROW_CHARS:,} characters.")
            if not line.isascii():
                if _STRAY_BYTES.search(line):
                    line = _as_western(line, f"{name}:{number}")
                    if not warned:
                        log.warning(f"{name}:{number}: not UTF-8, so read as cp1252. If that is wrong, set --encoding.")
                        warned = True
                line = unicodedata.normalize("NFC", line.lstrip("\ufeff")).replace("\xa0", " ")
            yield number, line


def _as_western(line: str, place: str) -> str:
    """Western words have an accent here and there. Other scripts give runs of such bytes."""

    def decode(run: re.Match[str]) -> str:
        text = run[0].encode(errors="surrogateescape").decode("cp1252", "replace")
        if len(text) > 3 or "\ufffd" in text:
            raise InputError(
                f"{place}: the text is neither UTF-8 nor Western European. "
                "Name its code page, as in --encoding cp1251, or save it as UTF-8."
            )
        return text

    return _STRAY_BYTES.sub(decode, line)
