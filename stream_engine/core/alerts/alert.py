"""One alert, while its trigger is unsealed or its record is still to be made."""

from typing import Any, Final, TypeAlias, final

from mypy_extensions import i64

from stream_engine.core.store.symbols import as_value
from stream_engine.formats.messages.shapes import alert_id

Key: TypeAlias = tuple[Any, ...]
"""The trigger's source, label, target, time and id, and then the values as keys. It holds names, and no codes."""

SRC: Final = 0
LABEL: Final = 1
DST: Final = 2
TIME: Final = 3
ID: Final = 4
VALUES: Final = 5


@final
class Heading:
    """What the alerts of one rule have in common. `names` are those of the values."""

    def __init__(self, graph: str, rule: str, names: tuple[str, ...]) -> None:
        self.graph: Final = graph
        self.rule: Final = rule
        self.names: Final = names

    def values(self, key: Key) -> dict[str, Any]:
        return {name: as_value(key[VALUES + at]) for at, name in enumerate(self.names)}


@final
class Alert:
    def __init__(self, heading: Heading, key: Key, row: i64) -> None:
        self.key: Final = key
        self.at_ms: Final[i64] = key[TIME]
        self.row: Final = row
        self.is_raised = False
        """With a match, it is false only where ONCE PER leaves it out."""
        self.is_late = False
        self.evidence: list[dict[str, Any]] | None = None
        self.evidence_count = 0
        self._heading: Final = heading
        self._id = ""

    def id(self) -> str:
        if not self._id:
            heading = self._heading
            self._id = alert_id(heading.graph, heading.rule, self.key[:VALUES], heading.values(self.key))
        return self._id

    def __lt__(self, other: "Alert") -> bool:
        """By time, and then by id. So only alerts of one time are hashed for it."""
        return self.at_ms < other.at_ms if self.at_ms != other.at_ms else self.id() < other.id()
