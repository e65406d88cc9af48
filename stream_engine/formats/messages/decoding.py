"""Messages into columns. A message is accepted whole or rejected whole."""

import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Final, TypeAlias, final

import msgspec
import numpy as np
from mypy_extensions import i64

from stream_engine.arrays import FOREVER, TIMELESS
from stream_engine.errors import InputError
from stream_engine.formats.messages.building import UpdatesBuilder
from stream_engine.formats.messages.faults import (
    FIELDS,
    LONGEST_INTEGER,
    TOO_DEEP,
    TOO_LONG,
    first_fault,
    in_array,
    parse_strictly,
    refuse_sets,
    undeclared,
)
from stream_engine.formats.messages.models import DEFAULT_GRAPH, MAX_MESSAGE_BYTES, Update
from stream_engine.formats.messages.times import TimeFormat, TimeReader
from stream_engine.formats.messages.updates import (
    DELETE_EDGE,
    DELETE_NODE,
    INSERT_EDGE,
    INSERT_NODE,
    TICK,
    Row,
    Updates,
)
from stream_engine.language.literals import write_duration
from stream_engine.machine import breathe

MAX_ECHO_CHARS = 16_384
"""How much of a rejected message its record repeats."""

_Message = Update | list[Update]
_from_json: Final[Any] = msgspec.json.Decoder(_Message).decode
_to_json: Final[Any] = msgspec.json.Encoder().encode
_from_objects: Final[Any] = msgspec.convert
_fields_of: Final[Any] = msgspec.structs.astuple
_UPDATE: Final[Any] = Update

_Fields: TypeAlias = tuple[Any, ...]
"""Those of an `Update`, in order. Compiled code reads a tuple much sooner than attributes."""
_Parsed: TypeAlias = _Fields | list[_Fields]
_GRAPH: Final[i64] = FIELDS.index("graph")
_ATTRS: Final[i64] = FIELDS.index("attrs")
_NOT_OF_NODES: Final = [FIELDS.index(name) for name in ("src", "dst", "t", "id", "src_label", "dst_label")]
_NOT_OF_TICKS: Final = [place for place, name in enumerate(FIELDS) if name not in ("op", "graph", "t")]


@dataclass(frozen=True)
class Rejection:
    """The message at `index` among those decoded together, as text, and why it was refused."""

    index: int
    reason: str
    input: str
    graph: str | None = None


@dataclass(frozen=True)
class Unreadable:
    """Stands where a source could not make a message of its `input`, and is rejected for that `reason`."""

    reason: str
    input: str


class _RejectedInGraph(InputError):
    def __init__(self, reason: str, graph: str) -> None:
        super().__init__(reason)
        self.graph = graph


def reject(index: int, message: object, error: InputError) -> Rejection:
    return Rejection(index, str(error), echo(message), error.graph if isinstance(error, _RejectedInGraph) else None)


@dataclass(frozen=True)
class Decoded:
    """The accepted updates of each graph that has any, in order of first mention, and the rejections."""

    updates: dict[str, Updates]
    rejections: list[Rejection]


@dataclass(frozen=True)
class Decoder:
    """Reads messages. Those that name no graph belong to `graph`. If there are `inputs`, edges have those labels."""

    times: TimeFormat
    max_future_ms: int | None = None
    graph: str = DEFAULT_GRAPH
    inputs: tuple[str, ...] | None = None

    def decode(self, messages: Iterable[object], now_ms: int | None = None, only_own: bool = False) -> Decoded:
        """Decode messages, each JSON `bytes`, a dict or a list of dicts. With no clock, no time is too far ahead.

        With `only_own`, a message for another graph is rejected.
        """
        reader = _Reader(self, self.latest_ms(now_ms))
        builders: dict[str, UpdatesBuilder] = {}
        rejections = []
        last_graph, builder = "", None
        for index, message in enumerate(messages):
            if not index & 2047:
                breathe()
            try:
                parsed = _parse(message)
                graph = reader.graph_of(parsed)
                if only_own and graph != self.graph:
                    raise InputError(f"this engine holds the graph `{self.graph}`. Make an Engine for each graph.")
                if builder is None or graph != last_graph:
                    last_graph, builder = graph, builders.get(graph) or UpdatesBuilder()
                is_new = not builder.size
                reader.add(builder, parsed, graph)
            except InputError as error:
                rejections.append(reject(index, message, error))
                continue
            if is_new and builder.size:
                builders[graph] = builder
        return Decoded({graph: builder.updates() for graph, builder in builders.items()}, rejections)

    def latest_ms(self, now_ms: int | None) -> int:
        """The latest time that an event or a tick may have."""
        return FOREVER if now_ms is None or self.max_future_ms is None else now_ms + self.max_future_ms

    def too_far_ahead(self, t_ms: int) -> str:
        """Why a time after `latest_ms` is rejected."""
        return (
            f"the time {TimeFormat().write(t_ms)} is more than {write_duration(self.max_future_ms or 0)} ahead "
            "of the clock, and would seal everything before it. Check --time-unit, or raise --max-future."
        )

    def read(self, message: object, latest_ms: int = FOREVER) -> tuple[str, list[Row]]:
        """The graph and the updates of one message. Raises `InputError` to reject it."""
        reader, parsed = _Reader(self, latest_ms), _parse(message)
        graph = reader.graph_of(parsed)
        return graph, reader.rows(parsed, graph)


@final
class _Reader:
    """Makes rows of parsed messages."""

    def __init__(self, decoder: Decoder, latest_ms: i64) -> None:
        self._decoder: Final = decoder
        self._graph: Final = decoder.graph
        self._times: Final = TimeReader(decoder.times)
        self._latest_ms: Final = latest_ms
        self._inputs: Final = None if decoder.inputs is None else frozenset(decoder.inputs)
        self._label = ""
        """The last edge's. The next shares the object if it can, so that its own is freed while it is in the cache."""

    def graph_of(self, parsed: _Parsed) -> str:
        if not isinstance(parsed, list):
            return self._graph if parsed[_GRAPH] is None else parsed[_GRAPH]
        graphs: list[str] = sorted({fields[_GRAPH] or self._graph for fields in parsed}) or [self._graph]
        if len(graphs) > 1:
            raise InputError(f"an array names one graph, and this has {graphs[0]!r} and {graphs[1]!r}. Split it.")
        return graphs[0]

    def add(self, builder: UpdatesBuilder, parsed: _Parsed, graph: str) -> None:
        """Add all the updates of a message, or none."""
        if isinstance(parsed, list):
            for position, row in enumerate(self.rows(parsed, graph)):
                builder.add_row(row, position > 0)
        else:
            builder.add_row(self._row_in(graph, parsed, -1), False)

    def rows(self, parsed: _Parsed, graph: str) -> list[Row]:
        if isinstance(parsed, list):
            return [self._row_in(graph, fields, place) for place, fields in enumerate(parsed)]
        return [self._row_in(graph, parsed, -1)]

    def _row_in(self, graph: str, fields: _Fields, place: i64) -> Row:
        """`place` is the update's in its array, or -1."""
        try:
            return self._row(fields)
        except InputError as error:
            raise _RejectedInGraph(str(error) if place < 0 else in_array(place, error), graph) from None

    def _row(self, fields: _Fields) -> Row:
        op, _, src, label, dst, t, edge_id, src_label, dst_label, node, attrs, labels = fields
        t_ms: i64 = TIMELESS
        if t is not None:
            t_ms = self._times.read(t)
        is_delete = op is not None and op == "delete"
        if t_ms > self._latest_ms and not is_delete:
            raise InputError(self._decoder.too_far_ahead(t_ms))
        if op is not None and op == "tick":
            return _tick_row(fields, t_ms)
        if node is not None:
            _refuse(fields, _NOT_OF_NODES, "a node has only `label`, `labels` and `attrs`")
            if is_delete:
                return DELETE_NODE, _text(node), None, None, TIMELESS, None, None, None, None
            further = None if labels is None else tuple([_text(name) for name in labels])
            return INSERT_NODE, _text(node), None, None, TIMELESS, None, _name(label), further, attrs or None
        if labels is not None:
            raise InputError("`labels` belongs to a node, which needs `node`. An edge has one `label`.")
        if src is None or label is None or dst is None:
            missing = " or ".join(f"`{name}`" for name in ("src", "label", "dst") if fields[FIELDS.index(name)] is None)
            raise InputError(f"no {missing}. An edge needs `src`, `label` and `dst`; a node needs `node`.")
        src, text, dst = _text(src), _text(label), _text(dst)
        if text != self._label:
            if ord(text[0]) == 0:  # The store marks attributes that way.
                raise InputError("`label` starts with the character U+0000. Remove it.")
            if self._inputs is not None and (fault := undeclared(text, self._inputs)):
                raise InputError(fault)
            self._label = text
        edge_id, src_label, dst_label = _name(edge_id), _name(src_label), _name(dst_label)
        if is_delete:
            return DELETE_EDGE, src, self._label, dst, t_ms, edge_id, None, None, None
        return INSERT_EDGE, src, self._label, dst, t_ms, edge_id, src_label, dst_label, attrs or None


def _tick_row(fields: _Fields, t_ms: i64) -> Row:
    _refuse(fields, _NOT_OF_TICKS, "a tick has only `t`")
    if t_ms == TIMELESS:
        raise InputError("a tick needs `t`, the time that it moves the watermark to.")
    return TICK, None, None, None, t_ms, None, None, None, None


def _refuse(fields: _Fields, places: list[int], rule: str) -> None:
    for place in places:
        if fields[place] is not None:
            raise InputError(f"`{FIELDS[place]}` does not belong here: {rule}.")


def _name(name: str | int | None) -> str | None:
    return None if name is None else _text(name)


def _text(name: str | int) -> str:
    if isinstance(name, str):
        return name
    if abs(name) >= LONGEST_INTEGER:
        raise InputError(TOO_LONG)
    return str(name)


def _parse(message: object) -> _Parsed:
    if isinstance(message, bytes):
        return _parse_json(message)
    parsed = _as_fields(_parse_object(message))
    if any(_has_array(fields) for fields in parsed) if isinstance(parsed, list) else _has_array(parsed):
        refuse_sets(message)
    return parsed


def _has_array(fields: _Fields) -> bool:
    attrs: dict[str, object] | None = fields[_ATTRS]
    return attrs is not None and any(isinstance(value, list) for value in attrs.values())


def _as_fields(parsed: Any) -> _Parsed:
    if isinstance(parsed, list):
        return [_fields_of(update) for update in parsed]
    fields: _Fields = _fields_of(parsed)
    return fields


def _parse_json(data: bytes) -> _Parsed:
    if len(data) > MAX_MESSAGE_BYTES:
        raise _too_large()
    try:
        parsed = _as_fields(_from_json(data))
    except (msgspec.DecodeError, UnicodeError) as error:
        if data.startswith(b"\xef\xbb\xbf") and not data.startswith(b"\xef", 3):
            return _parse_json(data[3:])
        raise InputError(first_fault(parse_strictly(data)) or f"not a message: {error}.") from None
    # msgspec keeps the last of two equal keys, so that fewer are left than the text has. A null field leaves fewer
    # too, so a difference is only a reason to look closely.
    kept: i64 = 0
    if isinstance(parsed, list):
        for fields in parsed:
            kept += _keys_in(fields)
    else:
        kept = _keys_in(parsed)
    if kept != _most_keys(data):
        parse_strictly(data)
    return parsed


def _keys_in(fields: _Fields) -> i64:
    count: i64 = 0
    for field in fields:
        if field is not None:
            count += 1
    if (attrs := fields[_ATTRS]) is not None:
        count += len(attrs)
    return count


def _most_keys(data: bytes) -> i64:
    """At least the number of keys in some JSON. Each ends with a quote, perhaps white space, and a colon."""
    count: i64 = 0
    last: i64 = 0
    for at in range(i64(len(data))):
        byte: i64 = data[at]
        if byte == ord(":") and last == ord('"'):
            count += 1
        if byte > ord(" "):
            last = byte
    return count


def _parse_object(message: object) -> Any:
    """An `Update`, or a list of them."""
    if isinstance(message, Unreadable):
        raise InputError(message.reason)
    try:
        return _convert(message)
    except (ValueError, TypeError, OverflowError):
        pass
    try:
        plain = msgspec.to_builtins(message, enc_hook=_plain, builtin_types=(bytes, bytearray, memoryview, Decimal))
        if fault := first_fault(plain):
            raise InputError(fault)
        return _convert(plain)
    except RecursionError:
        raise InputError(TOO_DEEP) from None
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(f"not a message: {error}.") from None


def _convert(message: object) -> Any:
    parsed = _from_objects(message, _UPDATE if isinstance(message, dict) else _Message)
    # Writing it also refuses lone surrogates, and subclasses of `str` that the engine should not have to meet.
    if len(_to_json(parsed)) > MAX_MESSAGE_BYTES:
        raise _too_large()
    return parsed


def _plain(value: Any) -> Any:
    """The built-in equal of a value from numpy or pandas, or of a subclass of a built-in."""
    if isinstance(value, np.datetime64):
        return str(value)
    if isinstance(value, np.floating):
        return float(value)
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "isoformat"):
        return value.isoformat()
    for kind in (str, int, float):
        if isinstance(value, kind):
            return kind(value)
    raise InputError(f"a Python {type(value).__name__} has no place in a message. Use JSON's types.")


def _too_large() -> InputError:
    return InputError(f"the message is larger than the limit of {MAX_MESSAGE_BYTES // 2**20} MiB. Split it.")


def echo(message: object) -> str:
    """A message as text that any record can carry."""
    if isinstance(message, Unreadable):
        message = message.input.encode(errors="backslashreplace")
    if not isinstance(message, bytes):
        try:
            message = _to_json(message)
        except (ValueError, TypeError, OverflowError, RecursionError):
            message = _describe(message).encode(errors="backslashreplace")
    text = message[: 4 * MAX_ECHO_CHARS + 1].decode(errors="backslashreplace").strip()
    return text if len(text) <= MAX_ECHO_CHARS else text[:MAX_ECHO_CHARS] + "..."


def _describe(message: object) -> str:
    try:
        return reprlib.repr(message)
    except ValueError:  # Python refuses to write an integer of thousands of digits.
        return type(message).__name__
