"""The net change of a batch: what comes out of the engine. It holds names, so it stays valid as the engine goes on."""

from typing import Any, Final, final

from stream_engine.language.syntax import PredictRule
from stream_engine.machine import breathe

LINK: Final = "link"
ATTRIBUTE: Final = "attr"
DENIAL: Final = "denial"
CONFLICT: Final = "conflict"
EVENT: Final = "event"


@final
class Block:
    """Records that differ only in their `cells`, which lie one record after another.

    | subject | `name` | the cells of a record |
    |---|---|---|
    | `LINK` | the label | source, target; t* of a prediction; a node for each of `variables` |
    | `ATTRIBUTE` | the attribute | node, value; and then likewise |
    | `DENIAL` | | a node for each of `variables` |
    | `CONFLICT` | the attribute | node; its values, or `None` when it is cleared |
    | `EVENT` | | the row of a late event; the watermark |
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
        self.prediction: PredictRule | None = None
        self.cells: Final[list[Any]] = []
        self.size = 0

    def add(self, first: object, second: object) -> None:
        """Begin a record."""
        self.cells.append(first)
        self.cells.append(second)
        self.size += 1
        if not self.size & 0x3FFF:
            breathe()

    def column(self, position: int) -> list[Any]:
        return self.cells[position :: len(self.cells) // self.size]


@final
class Results:
    """The blocks are in the order of their records, and none is empty."""

    def __init__(self, graph: str, batch: int, blocks: list[Block]) -> None:
        self.graph: Final = graph
        self.batch: Final = batch
        self.blocks: Final = blocks

    def __len__(self) -> int:
        return sum(block.size for block in self.blocks)
