"""Gets a question to the engine of its graph, here or on another worker, without starving the stream."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import aiohttp
from aiohttp import web
from yarl import URL

from stream_engine.errors import InputError
from stream_engine.service.cleartext import CleartextSettings
from stream_engine.web.directory import Directory
from stream_engine.web.refusals import Refusal

FORWARDED = "Stream-Engine-Forwarded"
PASSED_ON = ("Authorization", "Content-Type", "Content-Encoding")
FORWARD_TIMEOUT = aiohttp.ClientTimeout(total=300, sock_connect=10)
MOST_WAITING = 16
SHARE_OF_TIME = 0.25
BURST_S = 1.0


class Turns:
    """Lets questions run one at a time. Past a first burst, they get only `SHARE_OF_TIME` between them."""

    def __init__(self) -> None:
        self._lock = asyncio.Lock()
        self._waiting = 0
        self._paid_until_s = 0.0

    @asynccontextmanager
    async def take(self, request: web.BaseRequest) -> AsyncIterator[None]:
        if self._waiting >= MOST_WAITING:
            raise Refusal(429, "Too many questions are waiting for this worker's engines. Ask again in a moment.")
        self._waiting += 1
        try:
            async with self._lock:
                await asyncio.sleep(self.delay_s(time.monotonic()))
                if request.transport is None:
                    raise Refusal(408, "The client left before its turn.")
                yield
        finally:
            self._waiting -= 1

    def charge(self, started_s: float, stopped_s: float) -> None:
        self._paid_until_s = max(self._paid_until_s, started_s) + (stopped_s - started_s) / SHARE_OF_TIME

    def delay_s(self, now_s: float) -> float:
        return max(0.0, self._paid_until_s - BURST_S / SHARE_OF_TIME - now_s)


async def forward(
    request: web.Request, graph: str, directory: Directory, client: aiohttp.ClientSession, settings: CleartextSettings
) -> web.Response:
    """Pass a request on to a worker that holds `graph`. It is passed on once at most, so that it cannot circle."""
    moving = Refusal(503, f"The graph {graph!r} is moving between workers, or its worker is down. Try again.")
    if FORWARDED in request.headers:
        raise moving
    holders = await directory.find(graph)
    headers = {name: request.headers[name] for name in PASSED_ON if name in request.headers}
    holder, _ = holders[min(holders)]
    if "Authorization" in headers:
        try:
            settings.check_token_url(holder.url, f"Give worker {holder.name} an --advertise-url with https://")
        except InputError as error:
            raise Refusal(502, str(error)) from None
    url = URL(str(URL(holder.url)).rstrip("/") + request.rel_url.raw_path_qs, encoded=True)
    try:
        async with client.request(
            request.method,
            url,
            headers=headers | {FORWARDED: "1"},
            data=await request.read() or None,
            allow_redirects=False,
            timeout=FORWARD_TIMEOUT,
        ) as answer:
            body = await answer.read()
    except (aiohttp.ClientError, TimeoutError):
        reason = f"Worker {holder.name}, which holds the graph {graph!r}, does not answer at {holder.url}."
        raise Refusal(503, f"{reason} Try again, or check its --advertise-url.") from None
    if answer.status in (401, 403) or answer.content_type != "application/json":
        raise Refusal(502, f"Worker {holder.name} at {holder.url} refuses this one. Give all workers the same token.")
    retry = {"Retry-After": answer.headers["Retry-After"]} if "Retry-After" in answer.headers else None
    return web.Response(body=body, status=answer.status, content_type="application/json", headers=retry)
