"""Messages into columns. A message is accepted whole or rejected whole."""

import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Final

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
from stream_engine.machine import breathe

MAX_ECHO_CHARS = 16_384
"""How much of a rejected message its record repeats."""

_Message = Update | list[Update]
_from_json: Final[Any] = msgspec.json.Decoder(_Message).decode
_to_json: Final[Any] = msgspec.json.Encoder().encode
_from_objects: Final[Any] = msgspec.convert
_fields_of: Final[Any] = msgspec.structs.astuple
_UPDATE: Final[Any] = Update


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
            if not index & 2047:
                breathe()
            try:
                parsed = _parse(message)
                graph = self._graph_of(parsed)
                if only_own and graph != self.graph:
                    raise InputError(f"this engine holds the graph `{self.graph}`. Make an Engine for each graph.")
                builder = builders.get(graph) or UpdatesBuilder()
                self._add(builder, parsed, graph, latest_ms)
            except InputError as error:
                rejections.append(reject(index, message, error))
                continue
            if builder.size and graph not in builders:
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
        parsed, builder = _parse(message), UpdatesBuilder()
        graph = self._graph_of(parsed)
        self._add(builder, parsed, graph, latest_ms)
        return graph, builder.rows()

    def _graph_of(self, parsed: Any) -> str:
        if not isinstance(parsed, list):
            named: str | None = parsed.graph
            return named or self.graph
        graphs: list[str] = sorted({update.graph or self.graph for update in parsed}) or [self.graph]
        if len(graphs) > 1:
            raise InputError(f"an array names one graph, and this has {graphs[0]!r} and {graphs[1]!r}. Split it.")
        return graphs[0]

    def _add(self, builder: UpdatesBuilder, parsed: Any, graph: str, latest_ms: int) -> None:
        """Add all the updates of a message, or none."""
        rows: list[Row] | None = None
        try:
            if not isinstance(parsed, list):
                builder.add_row(self._row(parsed, latest_ms), False)
                return
            rows = []
            for update in parsed:
                rows.append(self._row(update, latest_ms))
        except InputError as error:
            raise _RejectedInGraph(str(error) if rows is None else in_array(len(rows), error), graph) from None
        for position, row in enumerate(rows):
            builder.add_row(row, position > 0)

    def _row(self, update: Any, latest_ms: int) -> Row:
        fields: tuple[Any, ...] = _fields_of(update)
        op, _, src, label, dst, t, edge_id, src_label, dst_label, node, attrs = fields
        t_ms = TIMELESS if t is None else self.times.read(t)
        is_delete = op is not None and op == "delete"
        if t_ms > latest_ms and not is_delete:
            raise InputError(self.too_far_ahead(t_ms))
        if op is not None and op == "tick":
            return _tick_row(update, t_ms)
        if node is not None:
            return _node_row(update)
        if src is None or label is None or dst is None:
            missing = " or ".join(f"`{field}`" for field in ("src", "label", "dst") if getattr(update, field) is None)
            raise InputError(f"no {missing}. An edge needs `src`, `label` and `dst`; a node needs `node`.")
        src, text, dst = _text(src), _text(label), _text(dst)
        if ord(text[0]) == 0:  # The store marks attributes that way.
            raise InputError("`label` starts with the character U+0000. Remove it.")
        edge_id, src_label, dst_label = _name(edge_id), _name(src_label), _name(dst_label)
        if is_delete:
            return DELETE_EDGE, src, text, dst, t_ms, edge_id, None, None, None
        return INSERT_EDGE, src, text, dst, t_ms, edge_id, src_label, dst_label, attrs or None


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


def _parse(message: object) -> Any:
    """An `Update`, or a list of them."""
    return _parse_json(message) if isinstance(message, bytes) else _parse_object(message)


def _parse_json(data: bytes) -> Any:
    if len(data) > MAX_MESSAGE_BYTES:
        raise _too_large()
    try:
        parsed = _from_json(data)
    except (msgspec.DecodeError, UnicodeError) as error:
        if data.startswith(b"\xef\xbb\xbf") and not data.startswith(b"\xef", 3):
            return _parse_json(data[3:])
        raise InputError(first_fault(parse_strictly(data)) or f"not a message: {error}.") from None
    # msgspec keeps the last of two equal keys. Writing the message again then gives fewer colons, unless an escaped
    # colon makes up for it. A null field gives fewer too, so a difference is only a reason to look closely.
    if data.count(b":") != _to_json(parsed).count(b":") or data.find(b"\\u003") >= 0:
        parse_strictly(data)
    return parsed


def _parse_object(message: object) -> Any:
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
