"""Results into records: dicts, and their JSON.

A record's id is the 16-byte BLAKE2b hash of its identity, a compact JSON array that starts with graph and kind.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from hashlib import blake2b
from typing import Any, Final, TypeAlias, final

import msgspec

from stream_engine.formats.messages.columns import to_message
from stream_engine.formats.messages.decoding import Rejection
from stream_engine.formats.messages.results import ATTRIBUTE, CONFLICT, DENIAL, EVENT, LINK, Block, Results
from stream_engine.formats.messages.times import TimeFormat, write_time
from stream_engine.machine import breathe, resting_collector

Record: TypeAlias = dict[str, Any]

GROUP_SIZE = 2048
"""The most records that are made at once, which bounds the memory that a large batch needs."""

_encoder: Final = msgspec.json.Encoder()
_json: Final[Any] = _encoder.encode
_new_digest: Final[Any] = blake2b(digest_size=16).copy


@dataclass(frozen=True)
class Records:
    """Records of one kind and status: each one's id, and its JSON with no newline. Late notices have no ids."""

    kind: str
    status: str | None
    ids: Sequence[bytes] | None
    values: Sequence[bytes]


def encode(results: Results, times: TimeFormat) -> Iterator[Records]:
    """The records of a batch, in order."""
    for block, records in _groups(results, times):
        ids = None if block.subject == EVENT else [record["id"].encode() for record in records]
        yield Records(block.kind, block.status, ids, [_json(record) for record in records])


def to_lines(results: Results, times: TimeFormat) -> Iterator[bytes]:
    """The records as JSON Lines, in pieces that each end a line."""
    for _, records in _groups(results, times):
        yield _encoder.encode_lines(records)


def to_dicts(results: Results, times: TimeFormat) -> list[Record]:
    if len(results) <= GROUP_SIZE:
        return _dicts(results, times)
    with resting_collector():
        return _dicts(results, times)


def _dicts(results: Results, times: TimeFormat) -> list[Record]:
    records: list[Record] = []
    for block in results.blocks:
        writer = _Writer(results, block, times)
        for start in range(0, block.size, GROUP_SIZE):
            writer.write(start, records)
            breathe()
    return records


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


def _groups(results: Results, times: TimeFormat) -> Iterator[tuple[Block, list[Record]]]:
    for block in results.blocks:
        writer = _Writer(results, block, times)
        for start in range(0, block.size, GROUP_SIZE):
            records: list[Record] = []
            writer.write(start, records)
            yield block, records


@final
class _Writer:
    """Writes the records of one block. Each starts as a copy of `blank`, which has their fields in order."""

    def __init__(self, results: Results, block: Block, times: TimeFormat) -> None:
        self.block: Final = block
        self.times: Final = times
        self.unit_ns: Final[int] = times.unit_ns
        self.width: Final = len(block.cells) // block.size
        self.graph: Final = results.graph
        blank: Record = {
            "kind": block.kind,
            "status": block.status,
            "graph": self.graph,
            "batch": results.batch,
            "id": "",
        }
        identity: list[object] = [self.graph, block.kind]
        self.low_ms = 0
        self.high_ms = 0
        if (rule := block.prediction) is not None:
            blank.update({"rule": rule.name, "fact": None, "at": None, "from": None, "to": None})
            blank["confidence"], self.low_ms, self.high_ms = rule.confidence, rule.low_ms, rule.high_ms
            identity.append(rule.name)
        elif block.subject != DENIAL:
            blank["fact"] = None
        if block.rule is not None:
            blank["rule"] = block.rule
        if block.reason is not None:
            blank["reason"] = block.reason
        self.blank: Final = blank
        self.identity: Final = [*identity, block.subject]

    def write(self, start: int, records: list[Record]) -> None:
        block, cells = self.block, self.block.cells
        for number in range(start, min(start + GROUP_SIZE, block.size)):
            at = number * self.width
            if block.subject == EVENT:
                records.append(self._late(cells[at], cells[at + 1]))
                continue
            record, identity = self.blank.copy(), self.identity.copy()
            if block.subject != DENIAL:
                self._add_fact(record, identity, cells[at], cells[at + 1])
                at += 2
            if block.prediction is not None:
                at_ms: int = cells[at]
                record["at"] = write_time(at_ms, self.unit_ns)
                record["from"] = write_time(at_ms + self.low_ms, self.unit_ns)
                record["to"] = write_time(at_ms + self.high_ms, self.unit_ns)
                identity.append(cells[at])
                at += 1
            if (variables := block.variables) is not None:
                match: Record = {}
                for variable in variables:
                    match[variable] = cells[at]
                    at += 1
                record["match"] = match
                if block.subject == DENIAL:
                    identity += [block.rule, *[part for pair in sorted(match.items()) for part in pair]]
            digest = _new_digest()
            digest.update(_json(identity))
            record["id"] = digest.hexdigest()
            records.append(record)

    def _add_fact(self, record: Record, identity: list[object], node: object, other: object) -> None:
        subject, name = self.block.subject, self.block.name
        identity.append(node)
        identity.append(name)
        if subject == LINK:
            record["fact"] = {"src": node, "label": name, "dst": other}
            identity.append(other)
        elif subject == ATTRIBUTE:
            record["fact"] = {"node": node, "attr": name, "value": other}
            identity.append(_canonical(other))
        elif subject == CONFLICT:
            record["fact"] = {"node": node, "attr": name}
            if other is not None:
                record["values"] = other

    def _late(self, row: Any, watermark_ms: int) -> Record:
        event, watermark = to_message(row, self.times, self.graph), write_time(watermark_ms, self.unit_ns)
        return {
            "kind": "late",
            "graph": self.graph,
            "batch": self.blank["batch"],
            "input": event,
            "watermark": watermark,
        }


def _canonical(value: object) -> object:
    """One text for values that are equal, as 1 and 1.0 are, whatever the JSON library makes of floats."""
    return msgspec.Raw(repr(int(value) if value.is_integer() else value)) if isinstance(value, float) else value
