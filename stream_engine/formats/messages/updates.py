"""Checked updates as columns: what goes into the engine."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Final, TypeAlias

from stream_engine.arrays import TIMELESS, Bools, Ints
from stream_engine.language.syntax import Value

INSERT_EDGE: Final = 0
DELETE_EDGE: Final = 1
INSERT_NODE: Final = 2
DELETE_NODE: Final = 3
TICK: Final = 4

Attrs: TypeAlias = Mapping[str, Value | list[str | int | float] | None]
Texts: TypeAlias = Sequence[str | None]
Row: TypeAlias = tuple[int, str | None, str | None, str | None, int, str | None, str | None, Any, Attrs | None]
"""One update, with the first nine fields of `Updates` in their order."""


@dataclass(frozen=True)
class Updates:
    """Updates of one graph, in order, one in each row.

    A cell that an update does not have is `None`, and a column that no update has may be `None` as a whole. A node
    update has its node in `src`, its label in `src_label`, and a tuple of its further labels in `dst_label`. Times are
    milliseconds from the epoch, or `TIMELESS`. Numbers in `attrs` are finite, and integers fit in 64 bits.
    """

    op: Ints
    src: Texts
    label: Texts
    dst: Texts
    t_ms: Ints
    id: Texts | None = None
    src_label: Texts | None = None
    dst_label: Sequence[Any] | None = None
    attrs: Sequence[Attrs | None] | None = None
    continues: Bools | None = None
    """Which updates belong to the same message as the one before. With none, each is a message."""

    def __len__(self) -> int:
        return len(self.op)


def is_event(updates: Updates) -> Bools:
    found: Bools = (updates.op == INSERT_EDGE) & (updates.t_ms != TIMELESS)
    return found
