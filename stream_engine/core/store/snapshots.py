"""The stored form of an engine: a zip archive of numpy arrays and JSON, which its checksums guard. No pickle."""

import io
import json
import zipfile
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from stream_engine.core.store.graph import Graph
from stream_engine.core.store.symbols import Symbols, Values
from stream_engine.core.store.table import Table
from stream_engine.errors import SnapshotError

FORMAT, VERSION = "stream-engine snapshot", 1
_SYMBOLS = ("names", "labels", "node_labels", "ids", "payloads")
_NODE_COLUMNS = ("label", "degree", "declared")
_NAMES_AT_ONCE = 50_000


@dataclass(frozen=True)
class Snapshot:
    """A copy of an engine's state that shares nothing with it. Indexes are left out: sorting again is as fast."""

    header: dict[str, Any]
    symbols: dict[str, list[Any]]
    arrays: dict[str, Any]

    @classmethod
    def of(cls, graph: Graph, header: dict[str, Any]) -> "Snapshot":
        symbols = {name: getattr(graph, name).names.copy() for name in (*_SYMBOLS, "values")}
        size = len(graph.names.names)
        snapshot = cls(header, symbols, {f"nodes.{c}": getattr(graph.nodes, c)[:size].copy() for c in _NODE_COLUMNS})
        for name, table in graph.tables.items():
            snapshot.add_table(name, table)
        return snapshot

    def add_table(self, name: str, table: Table) -> None:
        self.arrays.update({f"{name}.{column}": cells for column, cells in table.dump().items()})

    def columns(self, table: str) -> dict[str, Any]:
        return {key.partition(".")[2]: cells for key, cells in self.arrays.items() if key.startswith(f"{table}.")}

    def graph(self) -> Graph:
        graph = Graph()
        for name in _SYMBOLS:
            setattr(graph, name, Symbols(self.symbols[name]))
        graph.values = Values([key[0] if isinstance(key, list | tuple) else key for key in self.symbols["values"]])
        for column in _NODE_COLUMNS:
            setattr(graph.nodes, column, self.arrays[f"nodes.{column}"].copy())
        graph.nodes.label_before = graph.nodes.label.copy()
        for name, table in graph.tables.items():
            table.load(self.columns(name))
        graph.last_rank = int(self.arrays["facts.rank"].max(initial=0))
        return graph

    def to_bytes(self) -> bytes:
        """Safe on another thread, and holds the interpreter's lock only briefly at a time."""
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as archive:
            header = {"format": FORMAT, "version": VERSION, **self.header, "arrays": len(self.arrays)}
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
                _check_version(header)
                symbols = {
                    name: [key for line in archive.read(f"{name}.jsonl").splitlines() for key in json.loads(line)]
                    for name in (*_SYMBOLS, "values")
                }
                arrays = {
                    name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name)), allow_pickle=False)
                    for name in archive.namelist()
                    if name.endswith(".npy")
                }
        except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, EOFError, OSError, RuntimeError) as error:
            raise SnapshotError(f"This is not a whole snapshot: {error}.") from error
        if len(arrays) != header["arrays"]:
            raise SnapshotError("This is not a whole snapshot: some of its columns are missing.")
        return cls(header, symbols, arrays)


def _check_version(header: object) -> None:
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise SnapshotError("This is not a snapshot of stream-engine.")
    if header.get("version") != VERSION:
        raise SnapshotError(
            f"The snapshot has version {header.get('version')}, and this release reads version {VERSION}. "
            "Upgrade stream-engine."
        )
