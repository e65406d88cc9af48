"""Results into records.

A block's records share a template with a `%b` for each field that varies, and each name is escaped once for a batch.
A record's id is the 16-byte BLAKE2b hash of its identity, a compact JSON array that starts with graph and kind.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from hashlib import blake2b
from itertools import repeat
from operator import mod
from typing import Any, TypeAlias

import msgspec
import numpy as np

from stream_engine.arrays import Ints, where
from stream_engine.formats.messages.columns import take, to_messages
from stream_engine.formats.messages.decoding import Rejection
from stream_engine.formats.messages.results import (
    Block,
    Conflicts,
    Deduced,
    Denials,
    Facts,
    Invalidated,
    Late,
    LinkFacts,
    Matches,
    Predictions,
    Results,
    size_of,
)
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.language.syntax import Constant, Link, PredictRule, Value

Record: TypeAlias = dict[str, Any]
Column: TypeAlias = Sequence[bytes]

GROUP_SIZE = 4096
"""The most records that are encoded at once, which bounds the memory that a large batch needs."""

_json = msgspec.json.Encoder().encode


@dataclass(frozen=True)
class Records:
    """Records of one kind and status: each one's id, and its JSON with no newline. Late notices have no ids."""

    kind: str
    status: str | None
    ids: Column | None
    values: Column


def encode(results: Results, times: TimeFormat) -> Iterator[Records]:
    """The records of a batch, in order."""
    writer = _Writer(results, times)
    for block in results.blocks:
        for start in range(0, size_of(block), GROUP_SIZE):
            yield writer.write(block, slice(start, start + GROUP_SIZE))


def to_lines(results: Results, times: TimeFormat) -> Iterator[bytes]:
    """The records as JSON Lines, in pieces that each end a line."""
    return (b"\n".join([*records.values, b""]) for records in encode(results, times))


def to_dicts(results: Results, times: TimeFormat) -> list[Record]:
    return [
        record for part in encode(results, times) for record in msgspec.json.decode(b"[%b]" % b",".join(part.values))
    ]


def rejected_record(rejection: Rejection, source: Mapping[str, str | int], batch: int | None = None) -> Record:
    """`source` has `file` and `line`, or `topic`, `partition` and `offset`."""
    return {
        "kind": "rejected",
        "graph": rejection.graph,
        "batch": batch,
        "reason": rejection.reason,
        "source": dict(source),
        "input": rejection.input,
    }


class _Escaped(dict[int, bytes]):
    """The JSON of names by their codes, made on first use."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names

    def __missing__(self, code: int) -> bytes:
        escaped = self[code] = _json(self.names[code])
        return escaped

    def of(self, codes: Ints) -> Column:
        return list(map(self.__getitem__, codes.tolist()))


class _Writer:
    """Writes the blocks of one batch."""

    def __init__(self, results: Results, times: TimeFormat) -> None:
        self.results, self.times = results, times
        self.graph = _fixed(results.graph)
        self.names = _Escaped(results.names)

    def write(self, block: Block, rows: slice) -> Records:
        match block:
            case Deduced():
                match_text, nodes = self._match(block.match, rows)
                rules = _Escaped(block.rules).of(block.rule[rows])
                return self._associations("deduced", block.facts, rows, b',"rule":%b' + match_text, [rules, *nodes])
            case Invalidated():
                return self._associations("invalidated", block.facts, rows, b',"reason":' + _fixed(block.reason), [])
            case Predictions():
                return self._predictions(block, rows)
            case Denials():
                return self._denials(block, rows)
            case Conflicts():
                return self._conflicts(block, rows)
            case Late():
                return self._late(block, rows)

    def _associations(self, status: str, facts: Facts, rows: slice, rest: bytes, more: list[Column]) -> Records:
        if isinstance(facts, LinkFacts):
            labels = _Escaped(facts.labels).of(facts.label[rows])
            columns = [self.names.of(facts.src[rows]), labels, self.names.of(facts.dst[rows])]
            ids = self._ids(repeat(b'"association","link",%b,%b,%b'), columns)
            fact = b',"fact":{"src":%b,"label":%b,"dst":%b}'
        else:
            nodes, attrs, values = self.names.of(facts.node[rows]), _each(facts.attr[rows]), facts.value[rows]
            columns = [nodes, attrs, _each(values)]
            ids = self._ids(repeat(b'"association","attr",%b,%b,%b'), [nodes, attrs, list(map(_canonical, values))])
            fact = b',"fact":{"node":%b,"attr":%b,"value":%b}'
        return self._records("association", status, ids, fact + rest, [*columns, *more])

    def _predictions(self, block: Predictions, rows: slice) -> Records:
        codes, rule_of = np.unique(block.rule[rows], return_inverse=True)
        rules = [block.rules[code] for code in codes.tolist()]
        at_ms, src, dst = block.at_ms[rows], block.src[rows], block.dst[rows].copy()
        no_dst = where(np.array([not isinstance(rule.head, Link) for rule in rules])[rule_of])
        dst[no_dst] = src[no_dst]
        ends = [self.names.of(src), self.names.of(dst)]
        windows_ms = np.array([(0, rule.low_ms, rule.high_ms) for rule in rules])[rule_of]
        times = self._times((windows_ms.T + at_ms).ravel())
        match_text, nodes = self._match(block.match, rows)

        places = rule_of.tolist()
        identities = [_prediction_identity(rule) for rule in rules]
        ids = self._ids(map(identities.__getitem__, places), [*ends, at_ms.tolist()])
        opening = self._opening("prediction", block.status)
        templates = [opening + _prediction_fields(rule) + match_text + b"}" for rule in rules]
        fields = zip(ids, *ends, *times.reshape(3, -1).tolist(), *nodes, strict=True)
        return Records("prediction", block.status, ids, list(map(mod, map(templates.__getitem__, places), fields)))

    def _denials(self, block: Denials, rows: slice) -> Records:
        match_text, nodes = self._match(block.match, rows)
        by_name = sorted(zip(block.match.variables, nodes, strict=True))
        identity = b'"violation","denial",' + _fixed(block.rule)
        identity += b"".join(b"," + _fixed(variable) + b",%b" for variable, _ in by_name)
        ids = self._ids(repeat(identity), [column for _, column in by_name])
        return self._records("violation", block.status, ids, b',"rule":' + _fixed(block.rule) + match_text, nodes)

    def _conflicts(self, block: Conflicts, rows: slice) -> Records:
        columns = [self.names.of(block.node[rows]), _each(block.attr[rows])]
        ids = self._ids(repeat(b'"violation","conflict",%b,%b'), columns)
        fields = b',"fact":{"node":%b,"attr":%b}'
        if block.values is not None:
            fields += b',"values":%b'
            columns.append(_each(block.values[rows]))
        return self._records("violation", block.status, ids, fields, columns)

    def _late(self, block: Late, rows: slice) -> Records:
        common = {"kind": "late", "graph": self.results.graph, "batch": self.results.batch}
        watermark = self.times.write(block.watermark_ms)
        events = to_messages(take(block.updates, block.rows[rows]), self.times, self.results.graph)
        return Records("late", None, None, _each({**common, "input": e, "watermark": watermark} for e in events))

    def _records(self, kind: str, status: str, ids: Column, fields: bytes, columns: Sequence[Column]) -> Records:
        template = self._opening(kind, status) + fields + b"}"
        return Records(kind, status, ids, [template % row for row in zip(ids, *columns, strict=True)])

    def _opening(self, kind: str, status: str) -> bytes:
        common = (_fixed(kind), _fixed(status), self.graph, self.results.batch)
        return b'{"kind":%b,"status":%b,"graph":%b,"batch":%d,"id":"%%b"' % common

    def _match(self, match: Matches | None, rows: slice) -> tuple[bytes, list[Column]]:
        """The template of a `match` field, and the columns that fill it."""
        if match is None:
            return b"", []
        fields = b",".join(_fixed(variable) + b":%b" for variable in match.variables)
        return b',"match":{%b}' % fields, [self.names.of(nodes[rows]) for nodes in match.nodes]

    def _times(self, t_ms: Ints) -> Any:
        """An array with the JSON of each time."""
        moments, moment_of = np.unique(t_ms, return_inverse=True)
        return np.array(self.times.write_json(moments), object)[moment_of]

    def _ids(self, templates: Iterable[bytes], columns: Sequence[Sequence[bytes | int]]) -> Column:
        """The id of each row. With no columns there is one row."""
        fresh = blake2b(b"[%b," % _json(self.results.graph), digest_size=16).copy
        ids = []
        for identity in map(mod, templates, zip(*columns, strict=True) if columns else [()]):
            digest = fresh()
            digest.update(identity + b"]")
            ids.append(digest.hexdigest().encode())
        return ids


def _prediction_identity(rule: PredictRule) -> bytes:
    """A template for the two ends and t*. `%.0b` drops the end that an attribute does not have."""
    if isinstance(rule.head, Link):
        fact = b'"link",%%b,%b,%%b' % _fixed(rule.head.label)
    else:
        value = _canonical(_predicted_value(rule)).replace(b"%", b"%%")
        fact = b'"attr",%%b,%b,%b%%.0b' % (_fixed(rule.head.target.name), value)
    return b'"prediction",%b,%b,%%d' % (_fixed(rule.name), fact)


def _prediction_fields(rule: PredictRule) -> bytes:
    """A template for the two ends and the three times."""
    if isinstance(rule.head, Link):
        fact = b'"src":%%b,"label":%b,"dst":%%b' % _fixed(rule.head.label)
    else:
        fact = b'"node":%%b,"attr":%b,"value":%b%%.0b' % (_fixed(rule.head.target.name), _fixed(_predicted_value(rule)))
    fixed = (_fixed(rule.name), fact, _fixed(rule.confidence))
    return b',"rule":%b,"fact":{%b},"at":%%b,"from":%%b,"to":%%b,"confidence":%b' % fixed


def _predicted_value(rule: PredictRule) -> Value:
    assert not isinstance(rule.head, Link) and isinstance(rule.head.source, Constant)
    return rule.head.source.value


def _fixed(value: Value | None) -> bytes:
    """The JSON of a value, fit to stand in a template."""
    return _json(value).replace(b"%", b"%%")


def _each(values: Iterable[object]) -> Column:
    return list(map(_json, values))


def _canonical(value: Value | None) -> bytes:
    """One text for values that are equal, as 1 and 1.0 are, whatever the JSON library makes of floats."""
    if isinstance(value, float):
        return repr(int(value) if value.is_integer() else value).encode()
    return _json(value)
