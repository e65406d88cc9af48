"""Examples to train on, from records: the links that a rule deduced although the model in its head said no."""

from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import msgspec

from stream_engine.errors import InputError
from stream_engine.formats.files.opening import decode_chunks, is_pipe, name_of, open_bytes


class _Fact(msgspec.Struct):
    src: str | None = None
    label: str | None = None
    dst: str | None = None


class _Record(msgspec.Struct):
    kind: str
    graph: str | None
    batch: int | None
    status: str | None = None
    fact: _Fact | None = None
    id: str | None = None
    reason: str | None = None
    model_agrees: bool = True


_decode = msgspec.json.Decoder(_Record).decode


def has_records(path: Path) -> bool:
    """Whether a file starts with a record. A pipe cannot be looked into."""
    try:
        return not is_pipe(path) and next(_records(path), None) is not None
    except InputError:
        return False


def disputed_links(paths: Iterable[Path], graph: str) -> list[tuple[str, str, str]]:
    """Those of one graph, without the ones that lost their proof later."""
    links: dict[str | None, tuple[str, str, str]] = {}
    for record in (record for path in paths for record in _records(path) if record.graph == graph):
        match record:
            case _Record(status="deduced", model_agrees=False, fact=_Fact(str(src), str(label), str(dst))):
                links[record.id] = src, label, dst
            case _Record(status="invalidated", reason="unsupported"):
                links.pop(record.id, None)
    return list(links.values())


def _records(path: Path) -> Iterator[_Record]:
    for number, line in enumerate(_lines(path), 1):
        try:
            if line.strip():
                yield _decode(line)
        except (ValueError, RecursionError) as error:
            remedy = "Give the JSON Lines that `run` or `tail` prints."
            raise InputError(f"{name_of(path)}:{number}: this is not a record: {error}. {remedy}") from None


def _lines(path: Path) -> Iterator[str]:
    with open_bytes(path, lambda size: None) as stream:
        rest = ""
        for text in chain(decode_chunks(stream, name_of(path), None), "\n"):
            *lines, rest = (rest + text).split("\n")
            yield from lines
