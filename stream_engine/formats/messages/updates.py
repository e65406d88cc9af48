"""Checked updates as columns: what goes into the engine."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from stream_engine.arrays import TIMELESS, Bools, Ints
from stream_engine.language.syntax import Value

INSERT_EDGE, DELETE_EDGE, INSERT_NODE, DELETE_NODE, TICK = range(5)

Attrs: TypeAlias = Mapping[str, Value | None]
Texts: TypeAlias = Sequence[str | None]


@dataclass(frozen=True)
class Updates:
    """Updates of one graph, in order, one in each row.

    A cell that an update does not have is `None`, and a column that no update has may be `None` as a whole. A node
    update has its node in `src` and its label in `src_label`. Times are milliseconds from the epoch, or `TIMELESS`.
    Numbers in `attrs` are finite, and integers fit in 64 bits.
    """

    op: Ints
    src: Texts
    label: Texts
    dst: Texts
    t_ms: Ints
    id: Texts | None = None
    src_label: Texts | None = None
    dst_label: Texts | None = None
    attrs: Sequence[Attrs | None] | None = None

    def __len__(self) -> int:
        return len(self.op)


def is_event(updates: Updates) -> Bools:
    found: Bools = (updates.op == INSERT_EDGE) & (updates.t_ms != TIMELESS)
    return found
