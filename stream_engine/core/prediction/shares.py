"""Dividing the triggers of one graph among engines."""

from dataclasses import dataclass
from zlib import crc32

from stream_engine.arrays import FOREVER, TIMELESS

_GOLDEN, _WORD = 0x9E3779B97F4A7C15, 2**64 - 1


@dataclass(frozen=True)
class Share:
    """The triggers from `start_ms` to before `stop_ms` whose rule and t* hash to `index` out of `count`."""

    index: int = 0
    count: int = 1
    start_ms: int = TIMELESS
    stop_ms: int = FOREVER

    def owns(self, rule_hash: int, at_ms: int) -> bool:
        """The test by hash. The bounds in time are applied to searches as a whole."""
        mixed = (at_ms + rule_hash) * _GOLDEN & _WORD
        return ((mixed ^ mixed >> 32) * _GOLDEN & _WORD) // 2**32 % self.count == self.index


def rule_hash(name: str) -> int:
    return crc32(name.encode())
