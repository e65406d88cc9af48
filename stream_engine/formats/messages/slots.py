"""Slots: the parts in which the records of one block differ. Each gives a record's value, or writes it as JSON.

A *shape* is a dict or a list whose leaves are constants and slots. A `Template` fills one in as JSON, and `Fields` as
dicts, so all that the records share is worked out once.
"""

from hashlib import blake2b
from typing import Any, Final, final

import msgspec
from librt.strings import BytesWriter
from librt.vecs import append, vec
from mypy_extensions import i64, u8

from stream_engine.formats.messages.columns import to_message
from stream_engine.formats.messages.results import Block
from stream_engine.formats.messages.times import TimeFormat, TimeWriter

_json: Final[Any] = msgspec.json.Encoder().encode
_new_digest: Final[Any] = blake2b(digest_size=16).copy

_SHORT: Final = 24
"""A text up to this length is copied sooner than the JSON library is called."""
_QUOTE: Final = 34
_BACKSLASH: Final = 92


class Slot:
    """`number` counts the records of the block."""

    def value(self, number: i64) -> object:
        raise NotImplementedError

    def write(self, out: BytesWriter, number: i64) -> None:
        _write_json(out, self.value(number))

    def column(self, size: i64) -> list[Any]:
        return [self.value(number) for number in range(size)]


class Cell(Slot):
    """A record's cell at `position`, as it is."""

    def __init__(self, block: Block, position: i64) -> None:
        self._cells: Final = block.cells
        self._width: Final[i64] = len(block.cells) // block.size
        self._position: Final = position

    def cell(self, number: i64) -> Any:
        return self._cells[number * self._width + self._position]

    def value(self, number: i64) -> object:
        return self.cell(number)


@final
class Value(Cell):
    """A value, or a list or a dict of values, as JSON would give it back."""

    def value(self, number: i64) -> object:
        return plain(self.cell(number))


@final
class Canonical(Cell):
    """One text for values that are equal, as 1 and 1.0 are, whatever the JSON library makes of floats."""

    def value(self, number: i64) -> object:
        return canonical(self.cell(number))


@final
class Event(Cell):
    """The message of an update."""

    def __init__(self, block: Block, position: i64, times: TimeFormat, graph: str) -> None:
        super().__init__(block, position)
        self._times: Final = times
        self._graph: Final = graph

    def value(self, number: i64) -> object:
        return to_message(self.cell(number), self._times, self._graph)


@final
class Time(Slot):
    """The time in a cell, plus `offset_ms`."""

    def __init__(self, base: Cell, offset_ms: i64, unit_ns: int) -> None:
        self.base: Final = base
        self.offset_ms: Final = offset_ms
        self._writer: Final = TimeWriter(unit_ns)

    def value(self, number: i64) -> object:
        return self._writer.value(self._ms(number))

    def write(self, out: BytesWriter, number: i64) -> None:
        if self._writer.unit_ns:
            _write_json(out, self.value(number))
        else:
            out.append(_QUOTE)
            self._writer.write_iso(out, self._ms(number))
            out.append(_QUOTE)

    def _ms(self, number: i64) -> i64:
        t_ms: i64 = self.base.cell(number)
        return t_ms + self.offset_ms


@final
class Trigger(Slot):
    """An occurrence, which has an `id` only if it was given one."""

    def __init__(self, src: Cell, label: Cell, dst: Cell, t: Time, id: Cell) -> None:
        self.src: Final = src
        self.label: Final = label
        self.dst: Final = dst
        self.t: Final = t
        self.id: Final = id

    def value(self, number: i64) -> object:
        edge = {"src": self.src.cell(number), "label": self.label.cell(number), "dst": self.dst.cell(number)}
        edge["t"] = self.t.value(number)
        if (edge_id := self.id.cell(number)) is not None:
            edge["id"] = edge_id
        return edge


@final
class Evidence(Cell):
    """A list of edges and of values of attributes, as dicts. In the cell, times are in milliseconds."""

    def __init__(self, block: Block, position: i64, unit_ns: int) -> None:
        super().__init__(block, position)
        self._writer: Final = TimeWriter(unit_ns)

    def value(self, number: i64) -> object:
        return [self._written(item) for item in self.cell(number)]

    def _written(self, item: dict[str, Any]) -> dict[str, Any]:
        written = item.copy()
        if "t" in item:
            written["t"] = self._writer.value(item["t"])
        for name in ("attrs", "value"):
            if name in item:
                written[name] = plain(item[name])
        return written


@final
class Id(Slot):
    """The 16-byte BLAKE2b hash of a record's `identity` as JSON, in hex. Records must be asked for once, in order.

    Hashing is most of what a record costs. So `opened` collects the ids of a block that others follow, for those.
    """

    def __init__(self, block: Block, identity: list[object], opened: list[str]) -> None:
        self._identity: Final = Template(identity)
        self._out: Final = BytesWriter()
        self._block: Final = block
        self._opened: Final = opened
        self.last = b""
        """The id that was written last."""

    def value(self, number: i64) -> str:
        follows = self._block.follows
        if len(follows) and follows[number] >= 0:
            return self._opened[follows[number]]
        found = _hashed(self._identity.text(self._out, number))
        if self._block.is_followed:
            self._opened.append(found)
        return found

    def write(self, out: BytesWriter, number: i64) -> None:
        self.last = self.value(number).encode()
        out.append(_QUOTE)
        out.write(self.last)
        out.append(_QUOTE)


@final
class Fields(Slot):
    """A shape as dicts. Each starts as a copy of `blank`, which has their keys in order.

    It holds no slot, since the garbage collector leaves a dict alone that has only ever held plain values.
    """

    def __init__(self, shape: dict[str, Any]) -> None:
        self._blank: Final = shape.copy()
        self._names: Final[list[str]] = []
        self._slots = vec[Slot]()
        for name, part in shape.items():
            if isinstance(part, (Slot, dict)):
                self._blank[name] = None
                self._names.append(name)
                self._slots = append(self._slots, part if isinstance(part, Slot) else Fields(part))

    def value(self, number: i64) -> dict[str, Any]:
        fields = self._blank.copy()
        for at in range(i64(len(self._slots))):
            fields[self._names[at]] = self._slots[at].value(number)
        return fields


@final
class Template:
    """A shape as compact JSON: its slots, and the texts around them."""

    def __init__(self, shape: object) -> None:
        self._slots = vec[Slot]()
        self._before = vec[bytes]()
        out = BytesWriter()
        self._add(out, shape)
        self._end: Final = out.getvalue()

    def write(self, out: BytesWriter, number: i64) -> None:
        for at in range(i64(len(self._slots))):
            out.write(self._before[at])
            self._slots[at].write(out, number)
        out.write(self._end)

    def text(self, scratch: BytesWriter, number: i64) -> bytes:
        scratch.truncate(0)
        self.write(scratch, number)
        return scratch.getvalue()

    def _add(self, out: BytesWriter, shape: object) -> None:
        if isinstance(shape, Slot):
            self._slots = append(self._slots, shape)
            self._before = append(self._before, out.getvalue())
            out.truncate(0)
        elif isinstance(shape, dict) and shape:
            before = b"{"
            for name, part in shape.items():
                out.write(before)
                _write_json(out, name)
                out.write(b":")
                self._add(out, part)
                before = b","
            out.write(b"}")
        elif isinstance(shape, list) and shape:
            before = b"["
            for part in shape:
                out.write(before)
                self._add(out, part)
                before = b","
            out.write(b"]")
        else:
            _write_json(out, shape)


def id_of(identity: list[object]) -> str:
    return _hashed(_json(identity))


def _hashed(text: bytes) -> str:
    digest = _new_digest()
    digest.update(text)
    found: str = digest.hexdigest()
    return found


def plain(value: object) -> object:
    """A copy in which arrays are lists."""
    if isinstance(value, (tuple, list)):
        return [plain(part) for part in value]
    if isinstance(value, dict):
        return {name: plain(part) for name, part in value.items()}
    return value


def canonical(value: object) -> object:
    if isinstance(value, float):
        return msgspec.Raw(repr(int(value) if value.is_integer() else value))
    if isinstance(value, (tuple, list)):
        return [canonical(part) for part in value]
    if isinstance(value, dict):
        return {name: canonical(value[name]) for name in sorted(value)}
    return value


def _write_json(out: BytesWriter, value: object) -> None:
    if not (isinstance(value, str) and len(value) <= _SHORT and _write_plain(out, value)):
        text: bytes = _json(value)
        out.write(text)


def _write_plain(out: BytesWriter, text: str) -> bool:
    """Write a text if it is ASCII that needs no escape, and say whether it was."""
    start = len(out)
    out.append(_QUOTE)
    for at in range(i64(len(text))):
        code: i64 = ord(text[at])
        if code < 32 or code > 126 or code in (_QUOTE, _BACKSLASH):
            out.truncate(start)
            return False
        out.append(u8(code))
    out.append(_QUOTE)
    return True
