import json

import pytest
from redis import RedisError
from redis.asyncio import Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from stream_engine.demo.servers import RedisServer
from stream_engine.web.events import events_after
from stream_engine.web.feeds import END, KEPT, MOST_IN_FLUSH, Feeds, RecordFilter


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("redis")) as server:
        yield server


@pytest.fixture
async def feeds(server, prefix):
    redis = Redis.from_url(server.url, retry=Retry(NoBackoff(), 0))
    yield Feeds(redis, prefix)
    await redis.aclose()


def record(number, src="a", graph="g", **fields):
    fact = {"src": src, "label": "l", "dst": "b"}
    whole = {
        "kind": "prediction",
        "status": "open",
        "graph": graph,
        "batch": number,
        "rule": "r",
        "fact": fact,
    } | fields
    return json.dumps(whole, ensure_ascii=False, separators=(",", ":")).encode()


async def publish(feeds, records, feed="predictions", graph="g"):
    for start in range(0, len(records), MOST_IN_FLUSH):
        feeds.add(feed, graph, records[start : start + MOST_IN_FLUSH])
        await feeds.flush()


async def page(feeds, until=END, limit=KEPT, feed="predictions", **wanted):
    records, position = await feeds.page(feed, RecordFilter(**{"graph": "g"} | wanted), until, limit)
    return [item.get("batch", item) for item in map(json.loads, records)], position


async def test_a_cursor_keeps_its_place_while_records_arrive(feeds):
    await publish(feeds, [record(number) for number in range(1, 6)])
    first, cursor = await page(feeds, limit=3)
    await publish(feeds, [record(6)])
    assert (first, await page(feeds, cursor, 2)) == ([5, 4, 3], ([2, 1], None))


async def test_only_the_newest_are_kept_and_a_filter_reaches_all_of_them(feeds):
    await publish(feeds, [record(number, f"n{number}") for number in range(1, KEPT + 11)])
    assert await page(feeds) == (list(range(KEPT + 10, 10, -1)), None)
    assert await page(feeds, node="n11") == ([11], None)
    assert await page(feeds, until=5) == ([], None)


async def test_a_flood_leaves_a_gap_that_counts_what_is_missing(feeds):
    for _ in range(2):
        feeds.add("predictions", "g", [record(1)] * 700)
        feeds.add("predictions", "g", [record(2)] * 100)
        await feeds.flush()
    kept = [2] * 100 + [1] * (MOST_IN_FLUSH - 100)
    assert (await page(feeds))[0] == [*kept, {"kind": "gap", "skipped": 800 - MOST_IN_FLUSH}] * 2
    assert (await page(feeds, node="z"))[0] == [{"kind": "gap", "skipped": 2 * (800 - MOST_IN_FLUSH)}]


async def test_what_redis_could_not_take_becomes_a_gap(feeds, server):
    server.kill()
    with pytest.raises(RedisError):
        await publish(feeds, [record(1), record(2)])
    server.start()
    await publish(feeds, [record(3)])
    assert (await page(feeds))[0] == [3, {"kind": "gap", "skipped": 2}]


@pytest.mark.parametrize(
    ("wanted", "expected"),
    [
        ({"node": "open"}, [1]),
        ({"status": "open"}, [4, 3, 2]),
        ({"rule": "a"}, []),
        ({"node": 'Ä"\n'}, [2]),
        ({"text": 'ä"'}, [2]),
        ({"text": "status"}, []),
        ({"node": "m"}, [4]),
        ({"text": "kind", "node": '{"kind":"gap",'}, [3]),
    ],
)
async def test_filters_look_at_the_right_fields(feeds, wanted, expected):
    records = [record(1, "open", status="expired"), record(2, 'Ä"\n'), record(3, '{"kind":"gap",')]
    await publish(feeds, [*records, record(4, match={"x": "m"})])
    assert (await page(feeds, **wanted))[0] == expected


async def test_a_rejection_with_no_graph_shows_in_every_graph(feeds):
    for number, graph in enumerate(["g", None, "other"], 1):
        await publish(feeds, [record(number, graph=graph, kind="rejected")], "rejected", graph)
    assert (await page(feeds, feed="rejected"))[0] == [2, 1]


async def test_a_subscriber_that_fell_behind_is_told_how_far(feeds):
    await publish(feeds, [record(number) for number in range(1, KEPT + 11)])
    events, after = events_after(3, await feeds.read("predictions", "g", after=3, until=11), RecordFilter("g"))
    assert events == b'event: gap\nid: 10\ndata: {"kind":"gap","skipped":7}\n\nid: 11\ndata: %b\n\n' % record(11)
    assert after == 11


async def test_a_subscriber_starts_again_when_redis_has_lost_the_feed(feeds):
    await publish(feeds, [record(1)])
    events, after = events_after(50, await feeds.read("predictions", "g", after=50), RecordFilter("g"))
    assert (b"event: gap" in events, after) == (True, 0)
