"""Messages into columns. A message is accepted whole or rejected whole."""

import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import msgspec
import numpy as np

from stream_engine.arrays import FOREVER, TIMELESS
from stream_engine.errors import InputError
from stream_engine.formats.messages.building import UpdatesBuilder
from stream_engine.formats.messages.faults import (
    LONGEST_INTEGER,
    TOO_DEEP,
    TOO_LONG,
    first_fault,
    in_array,
    parse_strictly,
)
from stream_engine.formats.messages.models import DEFAULT_GRAPH, MAX_MESSAGE_BYTES, Update
from stream_engine.formats.messages.times import TimeFormat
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

MAX_ECHO_CHARS = 16_384
"""How much of a rejected message its record repeats."""

_Message = Update | list[Update]
_from_json = msgspec.json.Decoder(_Message).decode
_to_json = msgspec.json.Encoder().encode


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
    """Reads messages. Those that name no graph belong to `graph`."""

    times: TimeFormat
    max_future_ms: int | None = None
    graph: str = DEFAULT_GRAPH

    def decode(self, messages: Iterable[object], now_ms: int | None = None, only_own: bool = False) -> Decoded:
        """Decode messages, each JSON `bytes`, a dict or a list of dicts. With no clock, no time is too far ahead.

        With `only_own`, a message for another graph is rejected.
        """
        latest_ms = self.latest_ms(now_ms)
        builders: dict[str, UpdatesBuilder] = {}
        rejections = []
        for index, message in enumerate(messages):
            try:
                graph, rows = self.read(message, latest_ms)
                if only_own and graph != self.graph:
                    raise InputError(f"this engine holds the graph `{self.graph}`. Make an Engine for each graph.")
            except InputError as error:
                rejections.append(reject(index, message, error))
                continue
            if rows:
                builder = builders.get(graph)
                if builder is None:
                    builder = builders[graph] = UpdatesBuilder()
                for position, row in enumerate(rows):
                    builder.add_row(row, position > 0)
        return Decoded({graph: builder.updates() for graph, builder in builders.items()}, rejections)

    def latest_ms(self, now_ms: int | None) -> int:
        """The latest time that an event or a tick may have."""
        return FOREVER if now_ms is None or self.max_future_ms is None else now_ms + self.max_future_ms

    def read(self, message: object, latest_ms: int = FOREVER) -> tuple[str, list[Row]]:
        """The graph and the updates of one message. Raises `InputError` to reject it."""
        parsed = _parse_json(message) if isinstance(message, bytes) else _parse_object(message)
        graph = (parsed.graph or self.graph) if isinstance(parsed, Update) else self._graph_of(parsed)
        try:
            return graph, [self._row(parsed, latest_ms)] if isinstance(parsed, Update) else self._rows(
                parsed, latest_ms
            )
        except InputError as error:
            raise _RejectedInGraph(str(error), graph) from None

    def _graph_of(self, array: list[Update]) -> str:
        graph, *others = sorted({update.graph or self.graph for update in array}) or [self.graph]
        if others:
            raise InputError(f"an array names one graph, and this has {graph!r} and {others[0]!r}. Split it.")
        return graph

    def _rows(self, array: list[Update], latest_ms: int) -> list[Row]:
        rows: list[Row] = []
        try:
            rows.extend(self._row(update, latest_ms) for update in array)
        except InputError as error:
            raise InputError(in_array(len(rows), error)) from None
        return rows

    def _row(self, update: Update, latest_ms: int) -> Row:
        t_ms = TIMELESS if update.t is None else self.times.read(update.t)
        if t_ms > latest_ms and update.op != "delete":
            raise InputError(
                f"the time {TimeFormat().write(t_ms)} is more than {write_duration(self.max_future_ms or 0)} ahead "
                "of the clock, and would seal everything before it. Check --time-unit, or raise --max-future."
            )
        if update.op == "tick":
            return _tick_row(update, t_ms)
        return _edge_row(update, t_ms) if update.node is None else _node_row(update)


def _edge_row(update: Update, t_ms: int) -> Row:
    src, label, dst = update.src, update.label, update.dst
    if not (isinstance(src, str) and isinstance(label, str) and isinstance(dst, str)):
        if src is None or label is None or dst is None:
            missing = " or ".join(f"`{field}`" for field in ("src", "label", "dst") if getattr(update, field) is None)
            raise InputError(f"no {missing}. An edge needs `src`, `label` and `dst`; a node needs `node`.")
        src, label, dst = _text(src), _text(label), _text(dst)
    if label[0] == "\0":  # The store marks attributes that way.
        raise InputError("`label` starts with the character U+0000. Remove it.")
    edge_id, src_label, dst_label = update.id, update.src_label, update.dst_label
    if isinstance(edge_id, int) or isinstance(src_label, int) or isinstance(dst_label, int):
        edge_id, src_label, dst_label = _name(edge_id), _name(src_label), _name(dst_label)
    if update.op == "delete":
        return DELETE_EDGE, src, label, dst, t_ms, edge_id, None, None, None
    return INSERT_EDGE, src, label, dst, t_ms, edge_id, src_label, dst_label, update.attrs or None


def _node_row(update: Update) -> Row:
    _refuse(update, ("src", "dst", "t", "id", "src_label", "dst_label"), "a node has only `label` and `attrs`")
    if update.op == "delete":
        return DELETE_NODE, _name(update.node), None, None, TIMELESS, None, None, None, None
    return INSERT_NODE, _name(update.node), None, None, TIMELESS, None, _name(update.label), None, update.attrs or None


def _tick_row(update: Update, t_ms: int) -> Row:
    _refuse(update, ("src", "label", "dst", "id", "src_label", "dst_label", "node", "attrs"), "a tick has only `t`")
    if update.t is None:
        raise InputError("a tick needs `t`, the time that it moves the watermark to.")
    return TICK, None, None, None, t_ms, None, None, None, None


def _refuse(update: Update, fields: tuple[str, ...], rule: str) -> None:
    for field in fields:
        if getattr(update, field) is not None:
            raise InputError(f"`{field}` does not belong here: {rule}.")


def _name(name: str | int | None) -> str | None:
    return None if name is None else _text(name)


def _text(name: str | int) -> str:
    if isinstance(name, str):
        return name
    if abs(name) >= LONGEST_INTEGER:
        raise InputError(TOO_LONG)
    return str(name)


def _parse_json(data: bytes) -> _Message:
    if len(data) > MAX_MESSAGE_BYTES:
        raise _too_large()
    try:
        parsed: _Message = _from_json(data)
    except (msgspec.DecodeError, UnicodeError) as error:
        if data.startswith(b"\xef\xbb\xbf") and not data.startswith(b"\xef", 3):
            return _parse_json(data[3:])
        raise InputError(first_fault(parse_strictly(data)) or f"not a message: {error}.") from None
    # msgspec keeps the last of two equal keys. Writing the message again then gives fewer colons, unless an escaped
    # colon makes up for it. A null field gives fewer too, so a difference is only a reason to look closely.
    if data.count(b":") != _to_json(parsed).count(b":") or data.find(b"\\u003") >= 0:
        parse_strictly(data)
    return parsed


def _parse_object(message: object) -> _Message:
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


def _convert(message: object) -> _Message:
    parsed: _Message = msgspec.convert(message, Update if isinstance(message, dict) else _Message)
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
