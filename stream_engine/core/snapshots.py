"""The stored form of an engine: a zip archive of numpy arrays and JSON, which its checksums guard. No pickle.

| member | content |
|---|---|
| `header.json` | A `Header`. |
| `names`, `labels`, `node_labels`, `values`, `ids`, `payloads` | JSON Lines of arrays: what each code stands for. |
| `nodes.*` | For each code of a node, its `label`, which is -1 if it is no node, and whether it is `declared`. |
| `edges.*` | Given occurrences: `label`, `src`, `dst`, `t`, `id`, `attrs`, and whether forgetting has `spared` them. |
| `attributes.*` | Given values: `label`, `src`, and the value in `dst`. |
| `facts.*` | Deduced links and asserted values likewise, with their `rank` and whether they are `shown`. |
| `conflicts`, `denial.N` | The label and node of each conflict; the bindings that violate the Nth denial. |
| `predictions.*`, `rules.*` | The unsealed predictions; the outcomes and floors of the PREDICT rules. |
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

from stream_engine.errors import SnapshotError

FORMAT, VERSION = "stream-engine snapshot", 2
SYMBOLS = ("names", "labels", "node_labels", "values", "ids", "payloads")
_NAMES_AT_ONCE = 10_000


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
                parts = (names[i : i + _NAMES_AT_ONCE] for i in range(0, len(names), _NAMES_AT_ONCE))
                archive.writestr(zipfile.ZipInfo(f"{name}.jsonl"), "\n".join(map(json.dumps, parts)))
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
                symbols: dict[str, Sequence[Any]] = {
                    name: [key for line in archive.read(f"{name}.jsonl").splitlines() for key in json.loads(line)]
                    for name in SYMBOLS
                }
                arrays = {
                    name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name)), allow_pickle=False)
                    for name in archive.namelist()
                    if name.endswith(".npy")
                }
            if len(arrays) != envelope.arrays:
                raise ValueError("some of its columns are missing")
            snapshot = cls(msgspec.convert(header, Header), symbols, arrays)
            for upgrade in _UPGRADES[envelope.version - 1 :]:
                upgrade(snapshot)
        except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, EOFError, OSError, RuntimeError) as error:
            raise SnapshotError(f"This is not a whole snapshot: {error}.") from error
        return snapshot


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


def _from_version_1(snapshot: Snapshot) -> None:
    """It boxed booleans, kept payloads as texts, numbered statuses from 1, and still named nodes that were gone."""
    symbols, arrays = snapshot.symbols, snapshot.arrays
    symbols["values"] = [value[0] if isinstance(value, list) else value for value in symbols["values"]]
    symbols["payloads"] = [text and json.loads(text) for text in symbols["payloads"]]
    is_named = arrays["nodes.label"] >= 0
    is_named[arrays["predictions.src"]] = is_named[arrays["predictions.dst"]] = True
    symbols["names"] = [name if stays else None for name, stays in zip(symbols["names"], is_named, strict=True)]
    arrays["edges.spared"] = np.zeros(len(arrays["edges.t"]), np.bool_)
    arrays["predictions.fulfilled"] = arrays["predictions.status"] == 2


_UPGRADES = (_from_version_1,)
"""The steps from each version to the next."""
