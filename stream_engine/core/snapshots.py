"""The stored form of an engine: a zip archive of numpy arrays and JSON, which its checksums guard. No pickle.

| member | content |
|---|---|
| `header.json` | A `Header`. |
| `names`, `labels`, `node_labels`, `values`, `ids`, `payloads` | JSON Lines of arrays: what each code stands for. |
| `nodes.*` | For each code of a node, its `label`, which is -1 if it is no node, and whether it is `declared`. |
| `further_labels` | Pairs of a node and a label. It is left out if there are none. |
| `edges.*` | Given occurrences: `label`, `src`, `dst`, `t`, `id`, `attrs`, and whether forgetting has `spared` them. |
| `attributes.*` | Given values: `label`, `src`, and the value in `dst`. |
| `facts.*` | Deduced links and asserted values likewise, with their `attrs`, `rank`, and whether they are `shown`. |
| `conflicts`, `denial.N` | The label and node of each conflict; the bindings that violate the Nth denial. |
| `predictions.*`, `rules.*` | The unsealed predictions; the outcomes and floors of the PREDICT rules. |
| `deducer` | One JSON value: what else the DEDUCE rules have worked out. |
| `alerts` | For each unsealed alert with a match: its rule's place, its trigger and its values. |
| `sealed_alerts`, `alert_rules` | What ONCE PER remembers; the floors and the counts of the ALERT rules. |
| `forgotten` | A hash of each label, and the time of its latest forgotten event. `.others_ms` is that of the rest. |
| `early_ms` | The times of the events that were dated after their arrival, and are still to come. |
"""

import io
import json
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np
from msgspec import Struct

from stream_engine.arrays import FOREVER, TIMELESS
from stream_engine.core.store.forgotten import key_of
from stream_engine.core.store.store import attribute_name
from stream_engine.errors import SnapshotError
from stream_engine.language.parser import parse_rules
from stream_engine.language.timing import retention
from stream_engine.machine import breathe

FORMAT, VERSION = "stream-engine snapshot", 2
SYMBOLS = ("names", "labels", "node_labels", "values", "ids", "payloads")
_SINCE_VERSION_2 = ("deducer", "alerts", "sealed_alerts", "alert_rules")
_NAMES_AT_ONCE = 64
"""A value may have 64 KiB, and each line is copied a few times."""


class StoredOptions(Struct):
    graph: str
    lateness_ms: int
    history_ms: int


class StoredShare(Struct):
    index: int
    count: int
    start_ms: int
    stop_ms: int


class StoredClock(Struct):
    batch: int
    watermark_ms: int
    latest_ms: int
    tick_ms: int
    unmatched_deletes: int
    reached_ms: int = TIMELESS


class Header(Struct):
    rules: str
    source: str
    options: StoredOptions
    share: StoredShare
    progress: StoredClock
    settings: dict[str, str | int] = {}
    """Those of the Python interface."""


class _Envelope(Struct):
    """What every version has in its header."""

    format: str = ""
    version: int = 0
    arrays: int = 0


@dataclass(frozen=True)
class Snapshot:
    """A copy of an engine's state that shares nothing with it. Indexes are left out: building them again is as fast."""

    header: Header
    symbols: dict[str, Sequence[Any]]
    arrays: dict[str, Any]

    def to_bytes(self) -> bytes:
        """Safe on another thread, and holds the interpreter's lock only briefly at a time."""
        buffer, envelope = io.BytesIO(), _Envelope(FORMAT, VERSION, len(self.arrays))
        with zipfile.ZipFile(buffer, "w") as archive:
            header = msgspec.to_builtins(envelope) | msgspec.to_builtins(self.header)
            archive.writestr(zipfile.ZipInfo("header.json"), json.dumps(header))
            for name, names in self.symbols.items():
                with archive.open(zipfile.ZipInfo(f"{name}.jsonl"), "w", force_zip64=True) as member:
                    for start in range(0, len(names), _NAMES_AT_ONCE):
                        member.write(f"{json.dumps(names[start : start + _NAMES_AT_ONCE])}\n".encode())
            for name, cells in self.arrays.items():
                with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, cells, allow_pickle=False)
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes) -> "Snapshot":
        try:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                header = json.loads(archive.read("header.json"))
                envelope = _checked(header)
                if damaged := archive.testzip():  # Members are read in pieces, and parsed before their end is seen.
                    raise ValueError(f"{damaged} is damaged")
                members = SYMBOLS if envelope.version == 1 else SYMBOLS + _SINCE_VERSION_2
                symbols = {name: _read_names(archive, f"{name}.jsonl") for name in members}
                arrays = {
                    name.removesuffix(".npy"): _read_array(archive, name)
                    for name in archive.namelist()
                    if name.endswith(".npy")
                }
            if len(arrays) != envelope.arrays:
                raise ValueError("some of its columns are missing")
            snapshot = cls(msgspec.convert(header, Header), symbols, arrays)
            for upgrade in _UPGRADES[envelope.version - 1 :]:
                upgrade(snapshot, header)
        except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, EOFError, OSError, RuntimeError) as error:
            raise SnapshotError(f"This is not a whole snapshot: {error}.") from error
        return snapshot


def _read_names(archive: zipfile.ZipFile, name: str) -> Sequence[Any]:
    names: list[Any] = []
    with io.TextIOWrapper(archive.open(name), "utf-8") as lines:
        for line in lines:
            breathe(2 * len(line))
            names += json.loads(line)
    return names


def _read_array(archive: zipfile.ZipFile, name: str) -> Any:
    breathe(archive.getinfo(name).file_size)
    with archive.open(name) as member:
        return np.lib.format.read_array(member, allow_pickle=False)


def _checked(header: object) -> _Envelope:
    envelope = msgspec.convert(header, _Envelope) if isinstance(header, dict) else _Envelope()
    if envelope.format != FORMAT:
        raise SnapshotError("This is not a snapshot of stream-engine.")
    if not 1 <= envelope.version <= VERSION:
        raise SnapshotError(
            f"The snapshot has version {envelope.version}, and this release reads up to version {VERSION}. "
            "Upgrade stream-engine."
        )
    return envelope


def _from_version_1(snapshot: Snapshot, header: dict[str, Any]) -> None:
    """It boxed booleans, kept payloads as texts, numbered statuses from 1, and still named nodes that were gone."""
    symbols, arrays = snapshot.symbols, snapshot.arrays
    symbols["values"] = [value[0] if isinstance(value, list) else value for value in symbols["values"]]
    symbols["payloads"] = [text and json.loads(text) for text in symbols["payloads"]]
    is_named = arrays["nodes.label"] >= 0
    is_named[arrays["predictions.src"]] = is_named[arrays["predictions.dst"]] = True
    symbols["names"] = [name if stays else None for name, stays in zip(symbols["names"], is_named, strict=True)]
    arrays["edges.spared"] = np.zeros(len(arrays["edges.t"]), np.bool_)
    arrays["facts.attrs"] = np.zeros(len(arrays["facts.rank"]), np.int32)
    symbols.update(deducer=[None], alerts=[], sealed_alerts=[], alert_rules=[])
    arrays["predictions.fulfilled"] = arrays["predictions.status"] == 2
    arrays["early_ms"] = np.zeros(0, np.int64)
    snapshot.header.progress.reached_ms = snapshot.header.progress.latest_ms
    forgotten = _forgettable(snapshot) if "edges" in header["progress"]["sizes"] else []  # Else it never forgot any.
    arrays["forgotten"] = np.array(forgotten, np.int64).reshape(-1, 2)
    arrays["forgotten.others_ms"] = np.array([TIMELESS], np.int64)


def _forgettable(snapshot: Snapshot) -> list[tuple[int, int]]:
    """Version 1 names every label that it has seen. Take all as forgotten that its rules and history allowed."""
    header = snapshot.header
    rules = parse_rules(header.rules, header.source)
    needs, kept = retention(rules), {keep.label for keep in rules.keeps}
    labels = (one for one in snapshot.symbols["labels"] if one and not attribute_name(one) and one not in kept)
    spans_ms = {label: max(header.options.history_ms, needs.span_ms(label)) for label in labels}
    watermark_ms = header.progress.watermark_ms
    return [
        (key_of(label), watermark_ms - span_ms - 1)
        for label, span_ms in spans_ms.items()
        if span_ms < FOREVER and watermark_ms != TIMELESS
    ]


_UPGRADES = (_from_version_1,)
"""The steps from each version to the next."""
