"""What was forgotten of the labels that no longer have a table."""

from zlib import crc32

from stream_engine.arrays import TIMELESS

MOST_LABELS = 1000


def key_of(label: str) -> int:
    """Labels are remembered by a hash, so that a snapshot names nothing that is gone."""
    return crc32(label.encode())


class Forgotten:
    """The time of each label's latest forgotten event. Past `MOST_LABELS`, the oldest share one bound, `others_ms`."""

    def __init__(self) -> None:
        self.by_key: dict[int, int] = {}
        self.others_ms = TIMELESS

    def put(self, label: str, t_ms: int) -> None:
        if t_ms > self.others_ms:
            self.by_key[key_of(label)] = max(t_ms, self.by_key.get(key_of(label), TIMELESS))

    def take(self, label: str) -> int:
        """For a label that gets a table."""
        return self.by_key.pop(key_of(label), self.others_ms)

    def latest_ms(self) -> int:
        return max([self.others_ms, *self.by_key.values()])

    def trim(self) -> None:
        if len(self.by_key) > MOST_LABELS:
            self.others_ms = max(self.others_ms, sorted(self.by_key.values())[-MOST_LABELS // 2])
            self.by_key = {key: t_ms for key, t_ms in self.by_key.items() if t_ms > self.others_ms}
