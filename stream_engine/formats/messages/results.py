"""The net change of a batch: what comes out of the engine. It holds names, so it stays valid as the engine goes on."""

from typing import Any, Final, final

from librt.vecs import append, vec
from mypy_extensions import i32, i64

from stream_engine.language.syntax import PredictRule
from stream_engine.machine import breathe

LINK: Final = "link"
ATTRIBUTE: Final = "attr"
DENIAL: Final = "denial"
CONFLICT: Final = "conflict"
EVENT: Final = "event"
ALERT: Final = "alert"

DIVERGES: Final = "diverges"
"""The reason of a `DENIAL` block that is about values which would improve for ever."""

_AHEAD: Final = 32


@final
class Block:
    """Records that differ only in their `cells`, which lie one record after another.

    | subject | `name` | the cells of a record |
    |---|---|---|
    | `LINK` | the label | source, target; t* of a prediction, or attributes; a node for each of `variables` |
    | `ATTRIBUTE` | the attribute | node, value or the node that it is compared with; and then likewise |
    | `DENIAL` | | a node for each of `variables` |
    | `CONFLICT` | the attribute | node; its values, or `None` when it is cleared |
    | `EVENT` | | the row of a late event; the watermark |
    | `ALERT` | | the trigger's source, label, target, time and id; the values; if raised, the evidence and its count |
    """

    def __init__(self, kind: str, status: str | None, subject: str, name: str = "") -> None:
        self.kind: Final = kind
        self.status: Final = status
        self.subject: Final = subject
        self.name: Final = name
        self.rule: str | None = None
        self.variables: tuple[str, ...] | None = None
        """Those of the records' `match`, if they have one."""
        self.reason: str | None = None
        self.has_attrs = False
        """Whether the third cell of a link is a dict of its attributes, in order of their names."""
        self.model_agrees = True
        self.is_late = False
        self.prediction: PredictRule | None = None
        self.cells: Final[list[Any]] = []
        self.size = 0
        self._fetched: i64 = 0
        self.is_followed = False
        """Whether it opens predictions whose outcomes are in the next blocks."""
        self.follows = vec[i32]()
        """For each record of such a next block, the number of the one that opened it, or -1. Else it is empty."""

    def add(self, first: object, second: object) -> None:
        """Begin a record."""
        self.cells.append(first)
        self.cells.append(second)
        self.size += 1
        if not self.size & 0x3FFF:
            breathe()

    def follow(self, opener: "Block | None") -> None:
        """Say that the last record is about the same thing as the last of `opener`, or of no block."""
        if opener is None:
            self.follows = append(self.follows, -1)
        else:
            opener.is_followed = True
            self.follows = append(self.follows, i32(opener.size - 1))

    def fetch(self, number: i64) -> None:
        """At every so many records, bring the cells of the next into the caches, so that their waits overlap."""
        if not number & _AHEAD - 1:
            width: i64 = len(self.cells) // self.size
            for at in range(number * width, min(number + _AHEAD, self.size) * width):
                if isinstance(cell := self.cells[at], str):
                    self._fetched = len(cell)

    def column(self, position: int) -> list[Any]:
        return self.cells[position :: len(self.cells) // self.size]


@final
class Results:
    """The blocks are in the order of their records, and none is empty.

    `variables` are those that the matches of any batch under the same rules can have.
    """

    def __init__(self, graph: str, batch: int, blocks: list[Block], variables: tuple[str, ...] = ()) -> None:
        self.graph: Final = graph
        self.batch: Final = batch
        self.blocks: Final = blocks
        self.variables: Final = variables

    def __len__(self) -> int:
        return sum(block.size for block in self.blocks)
