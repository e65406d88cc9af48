"""A hash index whose buckets are chains of rows, newest first.

The rows of one key all lie in one chain, perhaps among rows of other keys, which the reader skips. A chain is linked
both ways, so a row leaves it in constant time however long it is. Events are in order of time, so a window is one
stretch of a chain, and in a stream that arrives in order it starts at the head.

To reach the past of a hub, a chain has *posts*: a sorted list of some of its rows. They are planted by the walks that
miss them, so a search costs a bisection and at most `_GAP` links, once the stretch before it has been walked once.
"""

from bisect import bisect_left, bisect_right
from typing import Final, final

from mypy_extensions import i64

from stream_engine.core.store.columns import Column, Longs

BY_SRC: Final = 0
BY_DST: Final = 1
BY_LINK: Final = 2
BY_TIME: Final = 3
"""All events in one chain."""
BY_FIELD: Final = 4
"""By the hash of an edge's id, or of one of its attributes."""

_GAP: Final = 16


def link_key(src: i64, dst: i64) -> i64:
    """A hash of 31 bits. Codes have 31 bits too, so no result reaches 2**63."""
    mixed = src * 1_160_981_531 + dst * 2_030_043_149
    return ((mixed ^ mixed >> 19) & 0x7FFF_FFFF) * 2_654_435_761 >> 24 & 0x7FFF_FFFF


@final
class _Posts:
    """Rows of one chain with their times, oldest first."""

    def __init__(self) -> None:
        self.times: Final[list[int]] = []
        self.rows: Final[list[int]] = []


@final
class Index:
    """`times` is empty unless the table has events. An index `is_short` if no key has more than a few rows.

    What is read together lies together. The index by link keeps each row's older one in the row's own `cells`; any
    other keeps it beside the newer one, and each chain's length beside its head.
    """

    def __init__(self, by: i64, cells: Column, times: Longs, is_short: bool, field: str = "") -> None:
        self.by: Final = by
        self.field: Final = field
        self.names: list[str] | None = None
        """If set, it holds the deduced rows by their link and these attributes."""
        self.is_short: Final = is_short
        self.times: Final = times
        self._pairs: Final[i64] = int(by != BY_LINK)
        self._heads: Final = Column()
        self._newer: Final = Column()
        self._older: Final = cells if by == BY_LINK else self._newer
        self._older_bits: Final[i64] = 2 - self._pairs
        self.keys: Final = Column()
        """The key of each row, if the index is by a field."""
        self.bits: i64 = 0
        self.mask: i64 = 0
        self._highest: i64 = 0
        """No row has a higher key."""
        self.oldest: i64 = 0
        """The last row of the only chain, if the index is by time."""
        self._posts: Final[dict[int, _Posts]] = {}
        self._planted: Final[set[int]] = set()

    def reset(self, bits: i64) -> None:
        """Forget all rows, and have 2**bits buckets."""
        self.bits, self.mask, self.oldest = bits, (1 << bits) - 1, 0
        self._highest = 0
        self._heads.resize(0)
        self._heads.resize((1 << bits) + 1 << self._pairs)
        self._posts.clear()
        self._planted.clear()

    def reserve(self, rows: i64) -> None:
        if not self.is_short:
            self._newer.resize(rows << self._pairs)
        if self.by == BY_FIELD:
            self.keys.resize(rows)

    def bucket(self, key: i64) -> i64:
        """A key below the number of buckets has one to itself, so the neighbours of nodes do not mix.

        One above all others gets a last, empty bucket. Else it might share one of a few with a hub.
        """
        if key > self._highest:
            return self.mask + 1
        return (key + (key >> self.bits) * 40_503) & self.mask

    def first(self, bucket: i64) -> i64:
        return self._heads[bucket << self._pairs]

    def head(self, key: i64) -> i64:
        return self.first(self.bucket(key))

    def older(self, row: i64) -> i64:
        return self._older[(row + 1 << self._older_bits) - 1]

    def newer(self, row: i64) -> i64:
        return self._newer[row << self._pairs]

    def count(self, key: i64) -> i64:
        """At least the number of rows of a key. The index by link does not count."""
        return self._heads[2 * self.bucket(key) + 1]

    def seek(self, key: i64, latest_ms: i64) -> i64:
        """The first row of a key's chain that is no later than a time, or 0."""
        bucket = self.bucket(key)
        row = self.first(bucket)
        if row and self.times.size() and self.times[row] > latest_ms:
            return self.older(self._last_later(bucket, latest_ms))
        return row

    def link(self, row: i64, key: i64, is_latest: bool) -> None:
        """A row that `is_latest` of all goes first with no look at another's time, which would wait for memory."""
        self._highest = max(self._highest, key)
        bucket = self.bucket(key)
        older = self.first(bucket)
        newer: i64 = 0
        if older and not is_latest and self.times[older] > self.times[row]:
            newer = self._last_later(bucket, self.times[row])
            older = self.older(newer)
        self._join(bucket, newer, row)
        self._join(bucket, row, older)
        if self._pairs:
            self._heads[2 * bucket + 1] += 1

    def unlink(self, row: i64, key: i64) -> None:
        bucket = self.bucket(key)
        self._join(bucket, self._leave(bucket, row), self.older(row))
        if self._pairs:
            self._heads[2 * bucket + 1] -= 1

    def move(self, row: i64, key: i64, hole: i64) -> None:
        """Let a hole take the place of a row in its chain."""
        bucket = self.bucket(key)
        self._join(bucket, self._leave(bucket, row), hole)
        self._join(bucket, hole, self.older(row))

    def nbytes(self) -> i64:
        return 4 * (self._heads.size() + self._newer.size() + self.keys.size())

    def _leave(self, bucket: i64, row: i64) -> i64:
        """Let a row that is about to leave its chain be no post. Return the row before it."""
        if not self.is_short:
            if self._planted and row in self._planted:
                self._uproot(bucket, row)
            return self.newer(row)
        newer: i64 = 0
        at = self.first(bucket)
        while at != row:
            newer, at = at, self.older(at)
        return newer

    def _join(self, bucket: i64, newer: i64, older: i64) -> None:
        """Make two rows neighbours. Row 0 stands for either end of the chain."""
        if newer:
            self._older[(newer + 1 << self._older_bits) - 1] = older
        else:
            self._heads[bucket << self._pairs] = older
        if not older:
            self.oldest = newer
        elif not self.is_short:
            self._newer[older << self._pairs] = newer

    def _last_later(self, bucket: i64, t_ms: i64) -> i64:
        """The last row of a chain that is later than a time. The head must be."""
        row = self.first(bucket)
        for _ in range(_GAP):
            older = self.older(row)
            if not older or self.times[older] <= t_ms:
                return row
            row = older
        posts = self._posts.get(bucket)
        if posts is None:
            posts = self._posts[bucket] = _Posts()
        place = bisect_right(posts.times, t_ms)
        row = posts.rows[place] if place < len(posts.rows) else self.first(bucket)
        walked: i64 = 0
        planted: list[int] = []
        while (older := self.older(row)) and self.times[older] > t_ms:
            row = older
            walked += 1
            if walked % _GAP == 0:
                planted.append(row)
        if planted:
            planted.reverse()
            posts.rows[place:place] = planted
            posts.times[place:place] = [self.times[post] for post in planted]
            self._planted.update(planted)
        return row

    def _uproot(self, bucket: i64, row: i64) -> None:
        posts = self._posts[bucket]
        place = posts.rows.index(row, bisect_left(posts.times, self.times[row]))
        del posts.rows[place], posts.times[place]
        self._planted.remove(row)
        if not posts.rows:
            del self._posts[bucket]
