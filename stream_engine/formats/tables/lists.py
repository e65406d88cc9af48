"""Cells that hold several things: an attribute's array, or a node's further labels. Each is given as JSON."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import msgspec
import pyarrow as pa
import pyarrow.compute as pc

from stream_engine.formats.messages.faults import array_faults, labels_faults, quoted
from stream_engine.formats.tables.table import NUMBERS, TEXTS, Cells
from stream_engine.formats.tables.verdicts import Verdicts


def read_arrays(cells: Cells, name: str, holds: str | None) -> tuple[Cells, Cells]:
    """The arrays, and for each cell that is none, the reason."""
    what = f"the attribute {quoted(name)}"

    def faults(array: Any) -> Iterator[str]:
        if not isinstance(array, list):
            return iter([f"""{what} is not an array{" of numbers" if holds == NUMBERS else ' like ["a", 1]'}."""])
        return array_faults(what, array)

    readers: dict[str | None, Callable[[str], Any]] = {
        TEXTS: lambda cell: cell.split(";"),
        NUMBERS: lambda cell: _decoded(f"[{cell.replace(';', ',')}]") if "," not in cell else None,
    }
    return _read(cells, readers.get(holds, _decoded), faults)


def read_further_labels(cells: Cells, after_main: bool, verdicts: Verdicts) -> Cells:
    """The cells are arrays in JSON; or with `after_main`, the main label and the others with semicolons between."""

    def names(cell: str) -> Any:
        found = [name.strip() for name in cell.split(";")[1:] if name.strip()] if after_main else _decoded(cell)
        return [str(name) if type(name) is int else name for name in found] if isinstance(found, list) else found

    labels, reasons = _read(cells, names, labels_faults)
    verdicts.refuse(reasons.is_valid(), lambda row: reasons[row].as_py())
    return labels


def _decoded(cell: str) -> Any:
    with suppress(msgspec.DecodeError, RecursionError):
        return msgspec.json.decode(cell)
    return cell


def _read(cells: Cells, parse: Callable[[str], Any], faults: Callable[[Any], Iterator[str]]) -> tuple[Cells, Cells]:
    coded = pc.dictionary_encode(cells)
    arrays = [parse(cell) for cell in coded.dictionary.to_pylist()]
    reasons = [next(faults(array), None) for array in arrays]
    written = [None if reason else msgspec.json.encode(array) for array, reason in zip(arrays, reasons, strict=True)]
    return pa.array(written, pa.string()).take(coded.indices), pa.array(reasons, pa.string()).take(coded.indices)
