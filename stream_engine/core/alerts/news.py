"""The net change of one rule's alerts in a batch, and its records."""

from collections.abc import Iterable
from typing import Final, final

from stream_engine.core.alerts.alert import DST, ID, LABEL, SRC, TIME, VALUES, Alert, Heading, Key
from stream_engine.formats.messages.results import ALERT, Block


@final
class News:
    """An alert that is raised and retracted within a batch, in either order, is no news."""

    def __init__(self, heading: Heading) -> None:
        self._heading: Final = heading
        self.raised: Final[dict[Key, Alert]] = {}
        self.retracted: Final[set[Key]] = set()

    def add_raised(self, alert: Alert) -> None:
        """A late alert is always news, since it is final whatever came before."""
        if alert.is_late or alert.key not in self.retracted:
            self.raised[alert.key] = alert
        self.retracted.discard(alert.key)

    def add_retracted(self, key: Key) -> None:
        if self.raised.pop(key, None) is None:
            self.retracted.add(key)

    def blocks(self) -> list[Block]:
        """Retractions come first, so a correction reads as the old alert going and the new one coming."""
        retracted, on_time, late = self._block("retracted"), self._block("raised"), self._block("raised")
        late.is_late = True
        for key in _in_order(self.retracted):
            self._begin(retracted, key)
        for key in _in_order(self.raised):
            alert = self.raised[key]
            block = late if alert.is_late else on_time
            self._begin(block, key)
            block.cells.append(alert.evidence)
            block.cells.append(alert.evidence_count)
        return [block for block in (retracted, late, on_time) if block.size]

    def clear(self) -> None:
        for alert in self.raised.values():
            alert.evidence = None
        self.raised.clear()
        self.retracted.clear()

    def _block(self, status: str) -> Block:
        block = Block("alert", status, ALERT)
        block.rule = self._heading.rule
        return block

    def _begin(self, block: Block, key: Key) -> None:
        block.add(key[SRC], key[LABEL])
        block.cells.extend(key[DST:VALUES])
        block.cells.append(self._heading.values(key))


def _in_order(keys: Iterable[Key]) -> list[Key]:
    """An order that is the same after a restore. Values may be of kinds that do not compare."""
    return sorted(keys, key=lambda key: (key[TIME], key[:TIME], key[ID] or "", repr(key[VALUES:])))
