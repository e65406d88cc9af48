"""A feed as server-sent events.

Each client reads the feed in Redis at its own pace, so a slow one holds back nothing but itself.
"""

import asyncio
from contextlib import suppress

from aiohttp import web
from redis import RedisError

from stream_engine.web.feeds import FLUSH_S, MOST_IN_FLUSH, Feeds, RecordFilter, Stretch, gap, is_gap
from stream_engine.web.refusals import Refusal

MOST_CLIENTS = 32
KEEP_ALIVE_S = 15
WRITE_TIMEOUT_S = 60


class Subscriptions:
    def __init__(self, feeds: Feeds) -> None:
        self._feeds = feeds
        self._requests: dict[int, web.Request] = {}

    def __len__(self) -> int:
        return len(self._requests)

    async def stream(
        self, request: web.Request, feed: str, wanted: RecordFilter, after: int | None
    ) -> web.StreamResponse:
        """Send the records after a position, or else those from now on, until the client leaves."""
        if len(self) >= MOST_CLIENTS:
            raise Refusal(429, f"This worker has its limit of {MOST_CLIENTS} subscribers. Read the Kafka topic.")
        self._requests[id(request)] = request
        try:
            newest = (await self._feeds.read(feed, wanted.graph, most=0)).newest
            response = web.StreamResponse(headers={"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"})
            await response.prepare(request)
            with suppress(ConnectionError, RedisError, TimeoutError):
                await self._follow(request, response, feed, wanted, newest if after is None else after)
            _disconnect(request)
            return response
        finally:
            del self._requests[id(request)]

    async def _follow(
        self, request: web.Request, response: web.StreamResponse, feed: str, wanted: RecordFilter, after: int
    ) -> None:
        clock = asyncio.get_running_loop().time
        written_s = -float("inf")
        while request.transport is not None:
            stretch = await self._feeds.read(feed, wanted.graph, after=after, until=after + 2 * MOST_IN_FLUSH)
            events, after = events_after(after, stretch, wanted)
            if events or clock() - written_s > KEEP_ALIVE_S:
                async with asyncio.timeout(WRITE_TIMEOUT_S):
                    # An id with no data is no event, but moves the place from which the client would resume.
                    await response.write(events + b"id: %d\n\n" % after)
                written_s = clock()
            await asyncio.sleep(FLUSH_S)

    def close(self) -> None:
        for request in self._requests.values():
            _disconnect(request)


def _disconnect(request: web.Request) -> None:
    """A plain close would wait for a client that has stopped reading."""
    if request.transport is not None:
        request.transport.abort()


def events_after(after: int, stretch: Stretch, wanted: RecordFilter) -> tuple[bytes, int]:
    """The events for a client that has seen everything up to `after`, and the position that they take it to."""
    if after > stretch.newest:  # Redis has lost the feed, and counts from 1 again.
        return b'event: gap\ndata: {"kind":"gap","skipped":null}\n\n', 0
    missed = [(stretch.first - 1, gap(stretch.first - 1 - after))] if stretch.first > after + 1 else []
    events = [
        b"%bid: %d\ndata: %b\n\n" % (b"event: gap\n" if is_gap(record) else b"", position, record)
        for position, record in missed + wanted.select(stretch)
        if wanted.confirms(record)
    ]
    return b"".join(events), stretch.first - 1 + len(stretch.records)
