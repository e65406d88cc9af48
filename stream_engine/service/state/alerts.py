"""An index in Redis of the newest alerts that stand, by node.

Engines keep neither sealed alerts nor evidence, so the index is made from the topic of alerts, by one worker. A mark
says how far it has read. Each write checks the mark and moves it, so a former writer can do no harm.
"""

import asyncio
import secrets
from collections.abc import Callable, Iterable
from contextlib import suppress
from hashlib import blake2b
from typing import Any

import msgspec
from aiokafka import TopicPartition
from aiokafka.errors import KafkaError
from redis import RedisError

from stream_engine.errors import InputError
from stream_engine.formats.messages.topics import ALERTS
from stream_engine.service.context import WorkerContext, is_cancelled
from stream_engine.service.status import UnavailableError

MOST_BYTES = 64 * 2**20
"""Past this size, the oldest alerts leave the index."""
MOST_BEHIND = 100_000
"""An index that lacks more offsets of a partition starts anew, from so many before the end."""
MOST_NODES = 256
CALL_BYTES = 2**20
PAUSE_S = 0.5

_UPDATE = """
local prefix = ARGV[1]
local records, nodes, order, size = prefix .. 'records', prefix .. 'nodes', prefix .. 'order', prefix .. 'size'
if redis.call('GET', KEYS[1]) ~= ARGV[2] then return 0 end
local function drop(id)
  local keys = redis.call('HGET', nodes, id)
  if not keys then return end
  for key in string.gmatch(keys, '%S+') do redis.call('ZREM', prefix .. key, id) end
  redis.call('DECRBY', size, redis.call('HSTRLEN', records, id) + 4 * #keys)
  redis.call('HDEL', records, id)
  redis.call('HDEL', nodes, id)
  redis.call('ZREM', order, id)
end
for at = 5, #ARGV, 3 do
  local id, record, keys = ARGV[at], ARGV[at + 1], ARGV[at + 2]
  drop(id)
  if record ~= '' then
    local number = redis.call('INCR', prefix .. 'count')
    redis.call('HSET', records, id, record)
    redis.call('HSET', nodes, id, keys)
    redis.call('ZADD', order, number, id)
    for key in string.gmatch(keys, '%S+') do redis.call('ZADD', prefix .. key, number, id) end
    redis.call('INCRBY', size, #record + 4 * #keys)
  end
end
while tonumber(redis.call('GET', size) or 0) > tonumber(ARGV[4]) and redis.call('EXISTS', order) == 1 do
  drop(redis.call('ZPOPMIN', order)[1])
end
redis.call('SET', KEYS[1], ARGV[3])
return 1
"""
_PAGE = """
local mark = redis.call('GET', KEYS[1])
if not mark or not cjson.decode(mark).is_built then return false end
local page, found = {}, redis.call('ZREVRANGEBYSCORE', KEYS[3], ARGV[1], '-inf', 'WITHSCORES', 'LIMIT', 0, ARGV[2])
for at = 1, #found, 2 do page[#page + 1] = {found[at + 1], redis.call('HGET', KEYS[2], found[at])} end
return page
"""


class _Mark(msgspec.Struct, frozen=True):
    """`is_built` is set once the index has been at the topic's end."""

    topic_id: str
    run: str
    offsets: dict[int, int]
    is_built: bool = False


class _Ends(msgspec.Struct):
    src: str
    dst: str


class _Alert(msgspec.Struct):
    status: str
    graph: str
    id: str
    trigger: _Ends
    values: dict[str, Any]


class _StaleError(Exception):
    """Redis was wiped, or another worker has written the index."""


class AlertIndex:
    def __init__(self, context: WorkerContext) -> None:
        self._context = context
        self._update, self._page = map(context.redis.register_script, (_UPDATE, _PAGE))

    async def run(self, is_ours: Callable[[], bool]) -> None:
        """Follow the topic while this worker is the one to. Others report a Kafka or a Redis that does not answer."""
        while not is_cancelled():
            await asyncio.sleep(PAUSE_S)
            if is_ours():
                with suppress(_StaleError, UnavailableError, RedisError, KafkaError, OSError):
                    await self._catch_up()

    async def look_up(self, graph: str, node: str, cursor: str, limit: int) -> tuple[list[bytes], str | None]:
        """A page of a node's alerts, newest first, and the cursor of the next page."""
        if cursor and not (cursor.isascii() and cursor.isdigit() and len(cursor) < 16):
            raise InputError("`cursor` is not the `next` of a page of alerts. Leave it out to start from the newest.")
        keys = [self._key("mark"), self._key("data:records"), self._key(f"data:{_node_key(graph, node)}")]
        try:
            page = await self._page(keys, [cursor or "+inf", limit + 1])
        except (RedisError, OSError):
            raise UnavailableError("Look-ups need Redis, which does not answer. Try again later.") from None
        if page is None:
            raise UnavailableError("The look-up index of alerts is being built. Try again shortly.")
        return [record for _, record in page[:limit]], page[limit][0].decode() if len(page) > limit else None

    async def _catch_up(self) -> None:
        broker, topic = self._context.broker, self._context.topics[ALERTS]
        mark = await self._mark()
        partitions = [TopicPartition(topic.name, number) for number in range(topic.partitions)]
        ends = {part: await broker.stable_end(part) for part in partitions}
        reached = {part: mark.offsets.get(part.partition, 0) if mark else 0 for part in partitions}
        if mark and mark.is_built and reached == ends:
            return
        starts, topic_id = await broker.starts(partitions), (await broker.topic_ids([topic.name])).get(topic.name, "")
        is_near = all(0 <= ends[part] - reached[part] <= MOST_BEHIND for part in partitions)
        if not (mark and mark.topic_id == topic_id and is_near):
            offsets = {part.partition: max(ends[part] - MOST_BEHIND, 0) for part in partitions}
            mark = await self._start_anew(_Mark(topic_id, secrets.token_hex(8), offsets))
        for part in partitions:
            mark = await self._read(mark, part, max(mark.offsets.get(part.partition, 0), starts[part]), ends[part])
        await self._write(mark, msgspec.structs.replace(mark, is_built=True), [])

    async def _mark(self) -> _Mark | None:
        stored: Any = await self._context.redis.get(self._key("mark"))
        try:
            return msgspec.json.decode(stored or b"", type=_Mark)
        except ValueError:
            return None

    async def _start_anew(self, mark: _Mark) -> _Mark:
        redis, cursor = self._context.redis, None
        await redis.delete(self._key("mark"))
        while cursor != 0:
            cursor, keys = await redis.scan(cursor or 0, match=self._key("data:*"), count=2048)
            if keys:
                await redis.unlink(*keys)
        await redis.set(self._key("mark"), msgspec.json.encode(mark))
        return mark

    async def _read(self, mark: _Mark, part: TopicPartition, start: int, stop: int) -> _Mark:
        changes: list[str | bytes] = []
        size_bytes = 0
        async with self._context.broker.read(part, start, stop) as records:
            async for record in records:
                changes += _change(record.value or b"")
                size_bytes += len(record.value or b"")
                if size_bytes >= CALL_BYTES:
                    mark = await self._write(mark, _moved(mark, part, record.offset + 1), changes)
                    changes, size_bytes = [], 0
        return await self._write(mark, _moved(mark, part, stop), changes)

    async def _write(self, before: _Mark, after: _Mark, changes: list[str | bytes]) -> _Mark:
        marks = map(msgspec.json.encode, (before, after))
        if not await self._update([self._key("mark")], [self._key("data:"), *marks, MOST_BYTES, *changes]):
            raise _StaleError
        return after

    def _key(self, name: str) -> str:
        return self._context.redis_key("alerts", name)


def nodes_of(src: str, dst: str, values: Iterable[Any]) -> list[str]:
    """The ends of an alert's trigger, and the texts among its values, since a record does not say which are ids."""
    parts = (part for value in values for part in (value if isinstance(value, list) else [value]))
    return list(dict.fromkeys([src, dst, *(part for part in parts if isinstance(part, str))]))


def _change(value: bytes) -> list[str | bytes]:
    """An alert's id, its record unless it is retracted, and the keys of its nodes. Anything else changes nothing."""
    try:
        alert = msgspec.json.decode(value, type=_Alert)
    except (ValueError, RecursionError):
        return []
    nodes = nodes_of(alert.trigger.src, alert.trigger.dst, alert.values.values())[:MOST_NODES]
    keys = " ".join(_node_key(alert.graph, node) for node in nodes)
    return [alert.id, value if alert.status == "raised" else b"", keys]


def _node_key(graph: str, node: str) -> str:
    return blake2b(msgspec.json.encode([graph, node]), digest_size=12).hexdigest()


def _moved(mark: _Mark, part: TopicPartition, offset: int) -> _Mark:
    return msgspec.structs.replace(mark, offsets=mark.offsets | {part.partition: offset})
