"""The array idioms that the algorithms are written in."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, Final, TypeAlias

import numpy as np
from numpy.typing import NDArray

Ints: TypeAlias = NDArray[np.signedinteger[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Floats: TypeAlias = NDArray[np.float64]

NO_ROWS: Ints = np.empty(0, np.int64)

TIMELESS: Final = -(2**61)
"""Minus infinity, in milliseconds. Two such bounds can be added without overflow."""
FOREVER: Final = 2**61
"""Plus infinity, in milliseconds."""

_WORTH_TAGGING = 512


def concat(parts: Sequence[Ints]) -> Ints:
    """Join any number of columns end to end."""
    if len(parts) == 1:
        return parts[0]
    return np.concatenate(parts) if parts else NO_ROWS


def where(mask: Bools) -> Ints:
    """The positions at which `mask` holds."""
    return mask.nonzero()[0]


def least(column: Ints) -> int:
    """The minimum. On short columns this is several times faster than `min`."""
    return int(column[column.argmin()])


def greatest(column: Ints) -> int:
    return int(column[column.argmax()])


def is_sorted(column: Ints) -> bool:
    return not np.count_nonzero(column[1:] < column[:-1])


def expand_ranges(starts: Ints, counts: Ints) -> Ints:
    """The positions `start, start + 1, ...` of every range, end to end."""
    if not len(counts):
        return NO_ROWS
    ends = np.add.accumulate(counts)
    positions: Ints = (starts - ends + counts).repeat(counts)
    positions += np.arange(len(positions))
    return positions


def run_starts(ordered: Ints) -> Bools:
    """Where a sorted column takes a new value."""
    starts = np.empty(len(ordered), np.bool_)
    starts[:1] = True
    np.not_equal(ordered[1:], ordered[:-1], out=starts[1:])
    return starts


def distinct(column: Ints) -> Ints:
    """The values of a column, once each and in order."""
    if len(column) < 2:
        return column
    ordered = column if is_sorted(column) else np.sort(column)
    return ordered[run_starts(ordered)]


def contains(ordered: Ints, values: Ints) -> Bools:
    """Which of `values` occur in a sorted column."""
    if not len(ordered):
        return np.zeros(len(values), np.bool_)
    found: Bools = ordered.take(ordered.searchsorted(values), mode="clip") == values
    return found


def ordering(column: Ints, *, roughly: bool = False) -> Ints:
    """The positions that sort a column. With `roughly`, values that are very close for its range may stay unsorted.

    Sorting values that carry their position in their low bits is twice as fast as `argsort`.
    """
    if len(column) < _WORTH_TAGGING:
        return column.argsort()
    zero, bits = least(column), len(column).bit_length()
    excess = (greatest(column) - zero).bit_length() + bits - 63
    if excess > 0 and not roughly:
        return column.argsort()
    tagged = np.subtract(column, zero, dtype=np.int64)
    if excess > 0:
        tagged >>= excess
    tagged <<= bits
    tagged |= np.arange(len(column))
    tagged.sort()
    tagged &= (1 << bits) - 1
    return tagged


def dense_ranks(column: Ints) -> Ints:
    """Replace each value by the number of distinct smaller ones."""
    order = ordering(column)
    ranks = np.empty(len(column), np.int64)
    ranks[order] = run_starts(column[order]).cumsum() - 1
    return ranks


def pack(columns: Sequence[Ints]) -> Ints:
    """One int64 for each row, that sorts and compares as the row does. Keys of two calls are not comparable."""
    keys = columns[0].astype(np.int64, copy=False)
    if len(columns) == 1 or not len(keys):
        return keys
    keys, span = _from_zero(keys)
    for column in columns[1:]:
        digits, base = _from_zero(column)
        if base == 1:
            continue
        if span * base >= 2**63:
            keys, span = _from_zero(dense_ranks(keys))
        if span * base >= 2**63:
            digits, base = _from_zero(dense_ranks(digits))
        keys *= base
        keys += digits
        span *= base
    return keys


def _from_zero(column: Ints) -> tuple[Ints, int]:
    zero = least(column)
    return np.subtract(column, zero, dtype=np.int64), greatest(column) - zero + 1


def distinct_rows(columns: Sequence[Ints], ties: Sequence[Ints] = ()) -> Ints:
    """The position of one row for each distinct row of `columns`, in their order: the one that is least in `ties`."""
    if len(columns[0]) < 2:
        return np.arange(len(columns[0]))
    keys = pack(columns)
    order = ordering(keys)
    starts = run_starts(keys.take(order))
    firsts = where(starts)
    if not ties or len(firsts) == len(order):
        return order.take(firsts)
    tie = pack(ties).take(order)
    group = starts.cumsum() - 1
    winners = where(tie == np.minimum.reduceat(tie, firsts).take(group))
    return order.take(winners[run_starts(group.take(winners))])


def grouped(keys: Ints, items: Ints) -> dict[int, Ints]:
    """The items of each key, in order."""
    order = ordering(pack([keys, items]))
    keys, items = keys.take(order), items.take(order)
    starts = where(run_starts(keys))
    ends = pairwise([*starts.tolist(), len(items)])
    return {key: items[start:stop] for key, (start, stop) in zip(keys[starts].tolist(), ends, strict=True)}


def mask_of(positions: Ints, size: int) -> Bools:
    """A mask of `size` that holds at `positions`."""
    mask = np.zeros(size, np.bool_)
    mask[positions] = True
    return mask


def grown(column: NDArray[Any], size: int, fill: Any = 0) -> NDArray[Any]:
    """`column` itself if it has `size` places, else a copy with room to spare."""
    if len(column) >= size:
        return column
    larger = np.full(size + size // 3 + 64, fill, column.dtype)
    larger[: len(column)] = column
    return larger
