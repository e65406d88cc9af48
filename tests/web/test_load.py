"""Large faulty bodies, and many requests at once."""

import asyncio
import gzip
import re
import zlib
from pathlib import Path

import aiohttp
import pytest
import redis

from stream_engine.demo.servers import EmbeddedBroker, RedisServer
from tests.demo.waiting import wait_for
from tests.web.running import ServingWorker, edge

RULES = "RULE inside MATCH (a)-[:part_of]->(b) DEDUCE (a)-[:inside]->(b);"
MIB = 2**20
LINES = {"Content-Type": "application/x-ndjson"}


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("redis")) as server:
        yield server


@pytest.fixture(scope="module")
def worker(cache, tmp_path_factory):
    folder = tmp_path_factory.mktemp("load")
    with EmbeddedBroker(folder / "broker") as broker, ServingWorker(folder / "worker", RULES, broker, cache) as worker:
        worker.api.apply("default", [edge("a", "part_of", "b")])
        worker.first_peak_bytes = peak_bytes(worker)
        yield worker


def peak_bytes(worker):
    """The most memory that the worker has ever held."""
    return int(re.search(r"VmHWM:\s*(\d+) kB", Path(f"/proc/{worker._child.pid}/status").read_text())[1]) * 1024


def empty_objects(size):
    return b"[" + b"{}," * (size // 3 - 10) + b"{}]"


BODIES = {
    "faulty lines": ("updates", LINES, lambda: b"{}\n" * (16 * MIB // 3), 400, "line 1: no `src`"),
    "a late fault": ("updates", LINES, lambda: b'{"node":1}\n' * 200_000 + b"{}\n" * 4 * MIB, 400, "line 200001:"),
    "long lines": ("updates", LINES, lambda: (empty_objects(10**6) + b"\n") * 16, 400, "line 1: update 1 of"),
    "one huge line": ("updates", LINES, lambda: b"\n" + empty_objects(16 * MIB), 400, "line 2: the message has"),
    "an array": ("updates", {}, lambda: empty_objects(16 * MIB), 400, "Split it"),
    "a broken array": ("updates", {}, lambda: empty_objects(16 * MIB)[:-1], 400, "Split it"),
    "gzip": ("updates", {"Content-Encoding": "gzip"}, lambda: gzip.compress(b" " * 200 * MIB), 413, "16 MiB"),
    **{
        route: (route, {}, lambda: b'{"examples":' + empty_objects(16 * MIB) + b"}", 413, "2 MiB")
        for route in ("similar", "explain", "query", "draft")
    },
}


@pytest.mark.parametrize("name", BODIES)
def test_a_large_faulty_body_is_refused_in_little_memory(worker, name):
    """A few copies of two bodies and one decoded line take up to 140 MiB. A decoded body would take 800."""
    route, headers, body, status, says = BODIES[name]
    reply = worker.api.call("POST", f"/api/{route}", body(), headers)
    assert peak_bytes(worker) - worker.first_peak_bytes < 192 * MIB
    assert reply.status == status
    assert says in reply.body["error"]


def test_a_compressed_body_is_taken_only_whole(worker):
    def status(body, encoding="gzip"):
        return worker.api.call("POST", "/api/updates", body, {"Content-Encoding": encoding}).status

    message = b'{"node": "n"}'
    packed = gzip.compress(message)
    assert [status(packed), status(zlib.compress(message), "deflate")] == [202, 202]
    assert [status(packed[:-4]), status(packed * 2), status(message), status(packed, "br")] == [400, 400, 400, 415]


async def test_300_lookups_at_once_are_all_answered_and_the_index_is_kept(worker, cache):
    wait_for(lambda: worker.api.every("/api/associations", node="a"))

    async def look_up(session):
        async with session.get(f"{worker.api.url}/api/associations?node=a") as answer:
            return answer.status, len((await answer.json()).get("items", []))

    with redis.Redis.from_url(cache.url) as client:
        client.client_pause(1500)  # So that all are in flight together, and the index's writer is among them.
    async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0)) as session:
        worker.api.post("/api/updates", edge("c", "part_of", "d"))
        assert await asyncio.gather(*(look_up(session) for _ in range(300))) == [(200, 1)] * 300
    wait_for(lambda: worker.api.every("/api/associations", node="c"))
    assert "Redis" not in worker.log.read_text()
