"""The workers of a service, and the graphs that each holds, by their heartbeats in Redis."""

import asyncio
from collections import Counter, defaultdict
from contextlib import suppress
from typing import Literal

import msgspec
from redis import RedisError

from stream_engine.service.worker import KafkaWorker
from stream_engine.web.heartbeats import Heartbeat, Pulse, RuleTally, Shard, shard_of, tallies_of
from stream_engine.web.refusals import Refusal

SILENT_AFTER_MS = 20_000
FORGOTTEN_AFTER_MS = 300_000
TALLY_LIFE_S = 120
REDIS_TIMEOUT_S = 10

_TALLY_BEATS = 5
_decode_heartbeat = msgspec.json.Decoder(Heartbeat).decode
_decode_tallies = msgspec.json.Decoder(dict[str, RuleTally]).decode


class Directory:
    """`own` and `others` are as of the last beat. While Redis is down, no other worker is known."""

    def __init__(self, worker: KafkaWorker, url: str) -> None:
        self._worker, self._redis = worker, worker.redis
        self._key = f"{worker.redis_prefix}workers:1"
        self._pulse = Pulse(url, worker.status())
        self._beats = 0
        self._shared_batches: Counter[tuple[str, int]] = Counter()
        self._now_ms = 0
        self.own = self._pulse.take(worker.status())
        self.others: list[Heartbeat] = []
        self.redis_answers = True

    async def beat(self) -> None:
        """Tell the others about this worker, and read about them."""
        self.own = self._pulse.take(self._worker.status())
        try:
            async with asyncio.timeout(REDIS_TIMEOUT_S):
                await self.refresh()
                self.own.at_ms = self._now_ms
                await self._publish()
            self.redis_answers = True
        except (RedisError, TimeoutError):
            self.redis_answers, self.others = False, []

    async def refresh(self) -> None:
        async with self._redis.pipeline(transaction=False) as pipeline:
            pipeline.time()
            pipeline.hvals(self._key)
            (seconds, microseconds), values = await pipeline.execute()
        self._now_ms = seconds * 1000 + microseconds // 1000
        self.others = [beat for beat in map(_decode_heartbeat, values) if beat.name != self.own.name]

    async def _publish(self) -> None:
        """Rule tallies can be large, so they go out at a slower pace, and for an idle graph only before they lapse."""
        self._beats += 1
        if self._beats % (TALLY_LIFE_S // 4) == 0:
            self._shared_batches.clear()
        async with self._redis.pipeline(transaction=False) as pipeline:
            for graph in self._worker.status().graphs:
                shared = self._shared_batches[graph.name, graph.shard]
                if graph.stats and (not shared or (shared != graph.batch and self._beats % _TALLY_BEATS == 0)):
                    tallies = msgspec.json.encode(tallies_of(graph))
                    pipeline.set(self._tally_key(graph.name, graph.shard), tallies, ex=TALLY_LIFE_S)
                    self._shared_batches[graph.name, graph.shard] = graph.batch
            pipeline.hset(self._key, self.own.name, msgspec.json.encode(self.own))
            for beat in self.others:
                if self.silence_ms(beat) > FORGOTTEN_AFTER_MS:
                    pipeline.hdel(self._key, beat.name)
            await pipeline.execute()

    async def leave(self) -> None:
        """The last heartbeat stays, so that until another worker has its graphs they are known to exist."""
        last = msgspec.structs.replace(
            self.own, has_left=True, shards=list(map(shard_of, self._worker.status().graphs))
        )
        with suppress(RedisError, TimeoutError):
            async with asyncio.timeout(REDIS_TIMEOUT_S):
                await self._redis.hset(self._key, last.name, msgspec.json.encode(last))

    def _tally_key(self, graph: str, shard: int) -> str:
        return f"{self._worker.redis_prefix}tallies:1:{shard}:{graph}"

    def silence_ms(self, beat: Heartbeat) -> int:
        return 0 if beat is self.own else self._now_ms - beat.at_ms

    def state_of(self, beat: Heartbeat) -> Literal["ready", "recovering", "silent"]:
        if self.silence_ms(beat) > SILENT_AFTER_MS:
            return "silent"
        return "ready" if beat.ready else "recovering"

    def everyone(self) -> list[Heartbeat]:
        return sorted([self.own, *(beat for beat in self.others if not beat.has_left)], key=lambda beat: beat.name)

    def alive(self) -> list[Heartbeat]:
        return [beat for beat in self.everyone() if self.state_of(beat) != "silent"]

    def holders(self) -> dict[str, dict[int, tuple[Heartbeat, Shard]]]:
        """By graph and shard, who holds it. Of two that claim one while it moves, the later is believed."""
        claims = [(beat, shard) for beat in sorted(self.others, key=lambda beat: beat.at_ms) for shard in beat.shards]
        claims += [(self.own, shard_of(graph)) for graph in self._worker.status().graphs]
        found: defaultdict[str, dict[int, tuple[Heartbeat, Shard]]] = defaultdict(dict)
        for beat, shard in claims:
            found[shard.graph][shard.index] = beat, shard
        return dict(found)

    async def find(self, graph: str) -> dict[int, tuple[Heartbeat, Shard]]:
        """The holders of a graph's shards. Raises a Refusal if it has none."""
        if graph not in self.holders():
            await self.refresh()
        if found := self.holders().get(graph):
            return found
        if not self._worker.status().ready or not all(beat.ready for beat in self.alive()):
            raise Refusal(503, f"The graph {graph!r} is not loaded, and a worker is still recovering. Try again.")
        if await self._worker.has_graph(graph):
            raise Refusal(503, f"The graph {graph!r} has updates, but no worker reports it yet. Try again.")
        raise Refusal(404, f"There is no graph {graph!r} yet. It starts with its first update.")

    async def tallies(self, graph: str) -> dict[str, RuleTally]:
        """Each rule's tally, over all shards of a graph."""
        elsewhere = set(await self.find(graph))
        parts = []
        for held in self._worker.status().graphs:
            if held.name == graph:
                parts.append(tallies_of(held))
                elsewhere.discard(held.shard)
        if elsewhere:
            values = await self._redis.mget([self._tally_key(graph, shard) for shard in elsewhere])
            if None in values:
                raise Refusal(503, f"The worker that holds {graph!r} has yet to report on its rules. Try again.")
            parts += map(_decode_tallies, filter(None, values))
        total, *rest = parts
        for part in rest:
            for name, tally in part.items():
                total[name] = total.get(name, RuleTally()) + tally
        return total
