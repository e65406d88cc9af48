"""Which reader a graph file has. Each is imported when it is needed, as their libraries are slow to load."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

GraphReader: TypeAlias = Callable[[BinaryIO, str, str | None], Iterator[tuple[int, dict[str, Any]]]]
"""From a decompressed stream, its name and `--label` to messages, each after its line."""


def graph_reader(path: Path) -> GraphReader | None:
    """By the last suffix, or the one before that of a compressed file."""
    match Path(path.stem if path.suffix.lower() in (".gz", ".bz2", ".xz", ".zst") else path).suffix.lower()[1:]:
        case "graphml":
            from stream_engine.formats.files.graphml import read_graphml

            return read_graphml
        case "mtx":
            from stream_engine.formats.files.matrix_market import read_matrix_market

            return read_matrix_market
        case "nt" | "nq" | "ttl" | "trig" | "rdf" as suffix:
            from stream_engine.formats.files.rdf import read_rdf

            return partial(read_rdf, suffix=suffix)
    return None
