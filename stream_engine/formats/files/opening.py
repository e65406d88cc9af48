"""From a file to its bytes, and from those to text."""

import codecs
import io
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, TypeAlias

from xopen import xopen

from stream_engine.errors import InputError
from stream_engine.text import encoding_of

STDIN = Path("-")
CHUNK_BYTES = 2**20

Progress: TypeAlias = Callable[[int], object]
"""Is told of each further number of bytes from disk."""


def name_of(path: Path) -> str:
    return "<stdin>" if path == STDIN else str(path).encode(errors="backslashreplace").decode()


def is_pipe(path: Path) -> bool:
    return path == STDIN or not path.is_file()


class _Relay(io.RawIOBase):
    """Hands on whatever `read` has ready. It has no name, so only the content tells the compression."""

    def __init__(self, read: Callable[[int], bytes]) -> None:
        self._read = read

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


@contextmanager
def open_bytes(path: Path, progress: Progress) -> Iterator[io.BufferedReader]:
    """The file's bytes, decompressed if need be."""

    def counted(size: int) -> bytes:
        progress(len(data := file.read1(size)))
        return bytes(data)

    def unpacked(size: int) -> bytes:
        try:
            return bytes(stream.read1(size))
        except Exception as error:  # Each library of compression has errors of its own.
            cause = error if stream is raw else f"the compressed file is damaged or cut short ({error})"
            raise InputError(f"{name_of(path)}: {cause}.") from None

    if path == STDIN and sys.stdin is None:
        raise InputError("standard input is closed. Name a file in place of `-`.")
    file: Any
    with nullcontext(sys.stdin.buffer) if path == STDIN else path.open("rb") as file:
        raw = io.BufferedReader(_Relay(counted), CHUNK_BYTES)
        stream: Any = xopen(raw, "rb", threads=0)
        yield io.BufferedReader(_Relay(unpacked), CHUNK_BYTES)


def decode_chunks(stream: io.BufferedReader, name: str, encoding: str | None) -> Iterator[str]:
    """The text of a stream as it arrives, with `\\n` for line ends. Bytes that are not UTF-8 become surrogates."""
    data = stream.read(4) + stream.read1(CHUNK_BYTES)
    try:
        "".encode(encoding or "utf-8")  # Refuses codecs that are not for text, such as base64.
    except (LookupError, ValueError):
        raise InputError(f"--encoding: `{encoding}` is not an encoding. Try one like cp1252 or shift_jis.") from None
    is_marked = data.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE))
    encoding = codecs.lookup(encoding).name if encoding and not is_marked else encoding_of(data)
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
            line, at_start = line + (errors == "strict" and text.count("\n")), False
        if not data:
            return
        data = stream.read1(CHUNK_BYTES)
