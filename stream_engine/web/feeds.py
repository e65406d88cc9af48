"""The newest records of each output topic, kept in Redis so that every worker can show them.

A feed is a capped list, with a count of all that was ever appended. That gives each record a position, from 1, which
serves as a cursor. What a feed costs is bounded whatever the stream's rate: of a flood, it takes the newest records,
and leaves a `gap` record that counts the others.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import msgspec
from redis import RedisError
from redis.asyncio import Redis

from stream_engine.formats.messages.topics import REJECTED
from stream_engine.service.state.alerts import nodes_of

KEPT = 5000
FLUSH_S = 0.25
MOST_IN_FLUSH = 500
IDLE_LIFE_S = 7 * 86_400

_GAP = b'{"kind":"gap","skipped":%d}'
_GAP_START = _GAP.partition(b"%")[0]

# One long string is far cheaper for redis-py to parse than thousands of short ones.
_READ = """
local total = tonumber(redis.call('GET', KEYS[2]) or 0)
local oldest = total - redis.call('LLEN', KEYS[1]) + 1
local last = math.min(tonumber(ARGV[2]), total)
local first = math.max(tonumber(ARGV[1]) + 1, oldest, last - tonumber(ARGV[3]) + 1)
if first > last then return {total, oldest, first, ''} end
return {total, oldest, first, table.concat(redis.call('LRANGE', KEYS[1], first - oldest, last - oldest), '\\n')}
"""
END = 2**52
"""A position past every record."""


def gap(skipped: int) -> bytes:
    return _GAP % skipped


def is_gap(record: bytes) -> bool:
    return record.startswith(_GAP_START)


class Stretch(NamedTuple):
    """Consecutive records from position `first`, of a feed that now holds the positions `oldest` to `newest`."""

    newest: int
    oldest: int
    first: int
    records: list[bytes]


@dataclass(frozen=True)
class RecordFilter:
    """Which records to show. `text` may be in any value, in any letter case."""

    graph: str
    status: str | None = None
    rule: str | None = None
    node: str | None = None
    text: str | None = None

    @property
    def is_open(self) -> bool:
        return not (self.status or self.rule or self.node or self.text)

    def select(self, stretch: Stretch) -> list[tuple[int, bytes]]:
        """The records that pass, with their positions. A gap always does, since it may hide some."""
        needles = [_escaped(value) for value in (self.status, self.rule, self.node) if value]
        folded = _escaped(self.text).decode().casefold() if self.text else None
        found = list(enumerate(stretch.records, stretch.first))
        for needle in needles:
            found = [(position, raw) for position, raw in found if needle in raw or is_gap(raw)]
        if folded:
            found = [(position, raw) for position, raw in found if folded in raw.decode().casefold() or is_gap(raw)]
        return found

    def confirms(self, raw: bytes) -> bool:
        """Whether a record that `select` found by its bytes has those values in the right fields."""
        if is_gap(raw):
            return True
        record = msgspec.json.decode(raw)
        shown = {name: value for name, value in record.items() if name not in ("id", "graph")}
        return (
            record["graph"] in (self.graph, None)
            and self.status in (None, record.get("status", record["kind"]))
            and self.rule in (None, record.get("rule"))
            and (self.node is None or self.node in _nodes(record))
            and (not self.text or any(self.text.casefold() in value.casefold() for value in _texts(shown)))
        )


def _nodes(record: dict[str, Any]) -> list[Any]:
    if trigger := record.get("trigger"):
        return nodes_of(trigger["src"], trigger["dst"], record["values"].values())
    fact = record.get("fact") or {}
    return [fact.get("src"), fact.get("dst"), fact.get("node"), *(record.get("match") or {}).values()]


def _escaped(text: str) -> bytes:
    return msgspec.json.encode(text)[1:-1]


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, dict | list):
        for part in value.values() if isinstance(value, dict) else value:
            yield from _texts(part)
    else:
        yield value if isinstance(value, str) else msgspec.json.encode(value).decode()


@dataclass
class _Pending:
    records: list[bytes] = field(default_factory=list)
    skipped: int = 0


class Feeds:
    def __init__(self, redis: Redis, prefix: str) -> None:
        self._redis, self._prefix = redis, prefix
        self._read = redis.register_script(_READ)
        self._pending: defaultdict[tuple[str, str], _Pending] = defaultdict(_Pending)

    def _keys(self, feed: str, graph: str | None) -> tuple[str, str]:
        """A rejected message may have no graph, so all graphs share that feed."""
        name = feed if feed == REJECTED.name else f"{feed}:{graph}"
        return f"{self._prefix}feed:1:{name}", f"{self._prefix}feed-count:1:{name}"

    def add(self, feed: str, graph: str | None, records: list[bytes]) -> None:
        """Take committed records. This is on the stream's path, and does no I/O."""
        pending = self._pending[self._keys(feed, graph)]
        offered = len(pending.records) + len(records)
        pending.records = (pending.records + records[-MOST_IN_FLUSH:])[-MOST_IN_FLUSH:]
        pending.skipped += offered - len(pending.records)

    async def flush(self) -> None:
        """Append what is pending. If Redis fails, that becomes a gap."""
        taken, self._pending = self._pending, defaultdict(_Pending)
        try:
            async with self._redis.pipeline(transaction=True) as pipeline:
                for (key, count_key), pending in taken.items():
                    if records := [gap(pending.skipped)] * (pending.skipped > 0) + pending.records:
                        pipeline.rpush(key, *records)
                        pipeline.ltrim(key, -KEPT, -1)
                        pipeline.expire(key, IDLE_LIFE_S)
                        pipeline.incrby(count_key, len(records))
                await pipeline.execute()
        except RedisError:
            for keys, pending in taken.items():
                self._pending[keys].skipped += pending.skipped + len(pending.records)
            raise

    async def read(self, feed: str, graph: str, *, after: int = 0, until: int = END, most: int = KEPT) -> Stretch:
        """The last `most` of the records that lie after one position and up to another."""
        newest, oldest, first, lines = await self._read(self._keys(feed, graph), (after, until, most))
        return Stretch(newest, oldest, first, lines.split(b"\n") if lines else [])

    async def page(self, feed: str, wanted: RecordFilter, until: int, limit: int) -> tuple[list[bytes], int | None]:
        """Up to `limit` records from position `until` backwards, and where the next page starts, if there is one."""
        found: list[bytes] = []
        most = limit + 1 if wanted.is_open else 1000
        while True:
            stretch = await self.read(feed, wanted.graph, until=until, most=most)
            for position, record in reversed(wanted.select(stretch)):
                if not wanted.confirms(record):
                    continue
                if is_gap(record) and found and is_gap(found[-1]):
                    found[-1] = gap(sum(msgspec.json.decode(part)["skipped"] for part in (record, found[-1])))
                elif len(found) == limit:
                    return found, position
                else:
                    found.append(record)
            if stretch.first <= stretch.oldest:
                return found, None
            until, most = stretch.first - 1, 1000
