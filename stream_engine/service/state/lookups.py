"""Indexes in Redis of the standing associations and open predictions, by node.

Each journal partition has a hash of records by id, a sorted set of ids for each node, and a mark that says up to
which offset they are complete. Records are added after their commit, and never hold up the stream: an index that
falls too far behind, or whose mark is not the expected one, is built again from the engines. The mark also names the
last call, so one that failed can be made again whether or not it took effect.
"""

import asyncio
import math
import secrets
import time
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Literal, cast

from redis import RedisError, ResponseError

from stream_engine.formats.messages.encoding import Records, encode
from stream_engine.formats.messages.results import Results
from stream_engine.formats.messages.topics import STANDS
from stream_engine.service.context import WorkerContext, is_cancelled, wait_at_most
from stream_engine.service.status import UnavailableError

MAX_QUEUED_RECORDS = 200_000
CALL_RECORDS = 2048
PAUSE_S = 0.05
BUSY_PAUSE_S = 1
BUSY_RECORDS_PER_S = 10_000
"""A faster stream is written less often, so that what comes and goes meanwhile costs Redis nothing."""
CHECK_INTERVAL_S = 2
REST_FACTOR = 10
"""After a rebuild, the next one waits this many times as long as it took."""

# Redis reads the JSON itself, so that the worker spends nothing on each record.
_UPDATE = """
local mark, prefix = KEYS[1], ARGV[1]
local found = redis.call('GET', mark)
if found ~= ARGV[2] then return found == ARGV[3] end
for line in string.gmatch(ARGV[4], '[^\\n]+') do
  local record = cjson.decode(line)
  local fact, id = record.fact, record.id
  local nodes = prefix .. record.kind .. ':' .. #record.graph .. ':' .. record.graph .. ':'
  local ends = {fact.src or fact.node, fact.dst or (fact.other and fact.other.node)}
  if record.status == 'deduced' or record.status == 'open' then
    redis.call('HSET', prefix .. 'records', id, line)
    for _, node in ipairs(ends) do redis.call('ZADD', nodes .. node, 0, id) end
  elseif redis.call('HDEL', prefix .. 'records', id) == 1 then
    for _, node in ipairs(ends) do redis.call('ZREM', nodes .. node, id) end
  end
end
redis.call('SET', mark, ARGV[3])
return 1
"""
_PAGE = """
if not tonumber(redis.call('GET', KEYS[1])) then return false end
local page = {}
for _, id in ipairs(redis.call('ZRANGEBYLEX', KEYS[3], '(' .. ARGV[1], '+', 'LIMIT', 0, ARGV[2])) do
  page[#page + 1] = {id, redis.call('HGET', KEYS[2], id)}
end
return page
"""


class _StaleError(Exception):
    """Redis was wiped, or another worker has written the index."""


class _Queue:
    """The net change of the index: records to remove, and then records to add."""

    def __init__(self) -> None:
        self._ended: dict[bytes, bytes] = {}
        self._begun: dict[bytes, bytes] = {}
        self._known: set[bytes] = set()
        """Those among the latter that Redis may have already."""
        self._added, self._taken_s = 0, time.monotonic()
        self.is_busy = False

    def __len__(self) -> int:
        return len(self._ended) + len(self._begun)

    def add(self, part: Records, is_news: bool) -> None:
        records, ended, begun = zip(part.ids or (), part.values, strict=True), self._ended, self._begun
        self._added += len(part.values)
        if part.status in STANDS:
            begun.update(records)
            self._known.update(() if is_news else part.ids or ())
        else:
            ended.update({key: value for key, value in records if not begun.pop(key, None) or key in self._known})

    def take(self) -> list[bytes]:
        values, now_s = [*self._ended.values(), *self._begun.values()], time.monotonic()
        self.is_busy = self._added > BUSY_RECORDS_PER_S * max(now_s - self._taken_s, PAUSE_S)
        self._ended, self._begun, self._known, self._added, self._taken_s = {}, {}, set(), 0, now_s
        return values


class LookupWriter:
    """The writer of one partition's index."""

    def __init__(self, context: WorkerContext, number: int) -> None:
        self._context, self._number = context, number
        self._update = context.redis.register_script(_UPDATE)
        self._mark = ""
        self._offset: int | None = None
        """Up to where the index is complete once the queue is written. None if it must be built again."""
        self._queue = _Queue()
        self._unsent: list[bytes] = []
        self._unsent_offset = 0
        self._unconfirmed: tuple[list[bytes], str] | None = None
        self._fresh: list[Results] | None = None
        self._rebuild_at_s = 0.0
        self._redis_answers = False
        self._changed = asyncio.Event()

    @property
    def wants_rebuild(self) -> bool:
        return self._offset is None and self._redis_answers and time.monotonic() >= self._rebuild_at_s

    async def resume(self, first: int, last: int) -> int | None:
        """Carry on from the index in Redis if its offset lies in this range, and return that offset."""
        if self._context.redis_hangs:
            return None
        with suppress(RedisError, OSError, ValueError):
            mark = cast(bytes, await self._context.redis.get(self._prefix + "mark") or b"").decode()
            if first <= (offset := int(mark.partition(".")[0])) <= last:
                self._mark, self._offset = mark, offset
        return self._offset

    def add(self, parts: Iterable[Records], offset: int, is_news: bool = False) -> None:
        """Queue committed records. With them, all entries before `offset` are indexed. Redis has no news yet."""
        if self._offset is not None:
            for part in _indexed(parts):
                self._queue.add(part, is_news)
            self._offset = max(self._offset, offset)
            if len(self._queue) > MAX_QUEUED_RECORDS:
                self._give_up()
            self._changed.set()

    def rebuild(self, current: list[Results], offset: int) -> None:
        self._fresh, self._offset = current, offset
        self._changed.set()

    async def run(self) -> None:
        while True:
            self._changed.clear()
            await self._flush()
            if is_cancelled():
                return
            await asyncio.sleep(BUSY_PAUSE_S if self._queue.is_busy else PAUSE_S)
            await wait_at_most(self._changed, CHECK_INTERVAL_S)

    async def _flush(self) -> None:
        """Bring Redis up to date. With nothing queued, this checks the mark."""
        try:
            if self._fresh is not None:
                with self._resting_afterwards():
                    await self._write_afresh(self._fresh)
            await self._write_queue()
            if self._offset is None:
                await self._context.redis.delete(self._prefix + "mark")
            self._context.problems.clear_up("redis")
            self._redis_answers = True
        except _StaleError:
            self._give_up()
        except (RedisError, OSError) as error:
            self._context.redis_failed(error)
            if not self._unconfirmed or isinstance(error, ResponseError):  # A script that fails has done some part.
                self._give_up()
            self._redis_answers = False

    @property
    def _prefix(self) -> str:
        return _prefix(self._context, self._number)

    def _give_up(self) -> None:
        self._offset, self._fresh, self._unconfirmed, self._unsent = None, None, None, []
        self._queue.take()

    async def _write_queue(self) -> None:
        if self._offset is not None and self._fresh is None and not (self._unsent or self._unconfirmed):
            self._unsent, self._unsent_offset = self._queue.take(), self._offset
        while self._offset is not None and self._fresh is None:
            if self._unconfirmed is None:
                values, self._unsent = self._unsent[:CALL_RECORDS], self._unsent[CALL_RECORDS:]
                reached = self._mark.partition(".")[0] if self._unsent else self._unsent_offset
                self._unconfirmed = values, f"{reached}.{secrets.randbits(48)}"
            await self._write(*self._unconfirmed)
            self._unconfirmed = None
            if not self._unsent:
                return

    async def _write_afresh(self, current: list[Results]) -> None:
        redis, self._fresh = self._context.redis, None
        self._mark, cursor = f"building {uuid.uuid4().hex}", None
        await redis.set(self._prefix + "mark", self._mark)
        while cursor != 0:
            cursor, keys = await redis.scan(cursor or 0, match=self._prefix + "data:*", count=CALL_RECORDS)
            if keys:
                await redis.unlink(*keys)
        for results in current:
            parts = _indexed(encode(results, self._context.settings.times))
            while part := await asyncio.to_thread(next, parts, None):
                await self._write(part.values, self._mark)

    @contextmanager
    def _resting_afterwards(self) -> Iterator[None]:
        started_s, self._rebuild_at_s = time.monotonic(), math.inf
        try:
            yield
        finally:
            self._rebuild_at_s = time.monotonic() + REST_FACTOR * (time.monotonic() - started_s)

    async def _write(self, values: Sequence[bytes], mark: str) -> None:
        arguments: list[str | bytes] = [self._prefix + "data:", self._mark, mark, b"\n".join(values)]
        if not await self._update([self._prefix + "mark"], arguments):
            raise _StaleError
        self._mark = mark


async def look_up(
    context: WorkerContext, graph: str, kind: Literal["associations", "predictions"], node: str, cursor: str, limit: int
) -> tuple[list[bytes], str | None]:
    """A page of a node's records in order of id, and the cursor of the next page."""
    numbers = await context.control.partitions_of(graph)
    found: list[list[bytes]] = []
    for number in numbers[: 1 if kind == "associations" else None]:
        prefix = _prefix(context, number)
        ids = f"{prefix}data:{kind.removesuffix('s')}:{len(graph.encode())}:{graph}:{node}"
        try:
            read_page = context.redis.register_script(_PAGE)
            page = await read_page([prefix + "mark", prefix + "data:records", ids], [cursor, limit + 1])
        except (RedisError, OSError):
            raise UnavailableError("Look-ups need Redis, which does not answer. Try again later.") from None
        if page is None:
            raise UnavailableError(f"The look-up index of graph {graph!r} is being built. Try again shortly.")
        found += page
    found.sort()
    return [record for _, record in found[:limit]], found[limit - 1][0].decode() if len(found) > limit else None


def _prefix(context: WorkerContext, number: int) -> str:
    return context.redis_key("lookup", number, "")


def _indexed(parts: Iterable[Records]) -> Iterator[Records]:
    return (part for part in parts if part.kind in ("association", "prediction") and part.values)
