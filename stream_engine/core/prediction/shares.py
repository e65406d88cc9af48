"""Dividing the triggers of one graph among engines."""

from dataclasses import dataclass
from zlib import crc32

import numpy as np

from stream_engine.arrays import FOREVER, TIMELESS, Bools, Ints

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True)
class Share:
    """The triggers from `start_ms` to before `stop_ms` whose rule and t* hash to `index` out of `count`."""

    index: int = 0
    count: int = 1
    start_ms: int = TIMELESS
    stop_ms: int = FOREVER

    def owns(self, rule_hash: Ints, at_ms: Ints) -> Bools:
        """The test by hash. The bounds in time are applied to searches as a whole."""
        mixed = (at_ms + rule_hash).astype(np.uint64) * _GOLDEN
        mixed = (mixed ^ (mixed >> np.uint64(32))) * _GOLDEN
        owned: Bools = (mixed >> np.uint64(32)) % np.uint64(self.count) == self.index
        return owned


def rule_hash(name: str) -> int:
    return crc32(name.encode())
