"""Matrix Market as messages: an entry is an edge from its row to its column."""

import re
from codecs import BOM_UTF8
from collections.abc import Iterator
from io import BytesIO
from typing import Any, BinaryIO

import numpy as np
from scipy.io import mminfo, mmread
from scipy.sparse import coo_array

from stream_engine.arrays import Ints, pack
from stream_engine.errors import InputError
from stream_engine.formats.messages.faults import quoted
from stream_engine.machine import stretches

_SIZES = re.compile(rb"^[ \t]*\d.*", re.MULTILINE)
_REAL = rb"(?i:[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf|infinity|nan))"
_VALUES = {"pattern": [], "integer": [rb"[-+]?\d+"]}


def read_matrix_market(stream: BinaryIO, name: str, label: str | None) -> Iterator[tuple[int, dict[str, Any]]]:
    content = stream.read().removeprefix(BOM_UTF8) + b"\n"
    try:
        rows, columns, _, layout, field, symmetry = mminfo(BytesIO(content))
        matrix = coo_array(mmread(BytesIO(content)))
    except (ValueError, OverflowError) as error:
        raise InputError(f"{name}: not Matrix Market: {str(error).rstrip('.')}. Mend it, or export it again.") from None
    if field == "complex":
        raise InputError(f"{name}: a weight cannot be a complex number. Save the real parts, or the pattern.")
    _check_entries(content, name, layout, field)
    if not label:
        raise InputError(f"{name}: a matrix gives its edges no label. Name one with --label.")
    kept = matrix.row >= matrix.col if symmetry == "symmetric" else slice(None)  # scipy has added the other half.
    row, column, weight = matrix.row[kept], matrix.col[kept], matrix.data[kept]

    src, dst = ("", "") if rows == columns else ("Row:", "Column:")
    for prefix, count in {src: rows, dst: columns}.items():
        labelled = {"label": prefix[:-1]} if prefix else {}
        yield from ((1, {"node": f"{prefix}{number}", **labelled}) for number in range(1, count + 1))
    entries = row, column, weight, _earlier(pack([row, column]))
    for part in stretches(len(row)):
        for i, j, value, earlier in zip(*(values[part].tolist() for values in entries), strict=True):
            edge: dict[str, Any] = {"src": f"{src}{i + 1}", "label": label, "dst": f"{dst}{j + 1}"}
            if earlier:  # Or it would be the same occurrence.
                edge["id"] = str(earlier)
            yield 1, edge if field == "pattern" else edge | {"attrs": {"weight": value}}


def _check_entries(content: bytes, name: str, layout: str, field: str) -> None:
    """scipy reads as much of a line as it expects, and drops the rest: `3,5` would be 3."""
    parts = [rb"\d+"] * 2 * (layout == "coordinate") + _VALUES.get(field, [_REAL])
    stray = re.compile(rb"^(?![ \t]*+(?:%%.*|%b)?[ \t\r]*$).+" % rb"[ \t]+".join(parts), re.MULTILINE)
    sizes = _SIZES.search(content)
    if sizes and (found := stray.search(content, sizes.end())):
        line, text = content.count(b"\n", 0, found.start()) + 1, quoted(found[0].decode(errors="replace").strip())
        raise InputError(f"{name}:{line}: {text} is not an entry of a `{field}` matrix. Mend it, or the first line.")


def _earlier(keys: Ints) -> Ints:
    """For each key, how many equal ones come before it."""
    order, counts = keys.argsort(kind="stable"), np.empty_like(keys)
    counts[order] = np.arange(len(keys)) - keys[order].searchsorted(keys[order])
    return counts
