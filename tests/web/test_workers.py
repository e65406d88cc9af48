"""Two workers with a token: forwarding, shards, a restart, and the loss of Redis."""

import gzip

import pytest

from stream_engine.demo.servers import EmbeddedBroker, RedisServer
from stream_engine.web.routes import ROUTES
from tests.demo.waiting import wait_for
from tests.web.running import Client, ServingWorker, edge

RULES = """
RULE inside MATCH (a)-[:part_of]->(b) DEDUCE (a)-[:inside]->(b);
RULE echo ON (a)-[:pings]->(b) PREDICT (b)-[:pongs]->(a) WITHIN [0, 1m] CONFIDENCE 0.5;
"""
TOKEN = "a-token-for-tests"
PINGS = [edge(f"a{second}", "pings", "b", t=second) for second in range(1, 41)]
PONGS = [edge("b", "pongs", f"a{second}", t=50) for second in range(1, 11)]


@pytest.fixture(scope="module")
def redis(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("redis")) as server:
        yield server


@pytest.fixture(scope="module")
def started(redis, tmp_path_factory):
    folder = tmp_path_factory.mktemp("workers")

    def worker(name):
        flags = "--worker-id", name, "--time-unit", "s", "--shards", "shared=2", "--session-timeout", "2m"
        return ServingWorker(folder / name, RULES, broker, redis, *flags, "--max-results", "1000", token=TOKEN)

    with EmbeddedBroker(folder / "broker") as broker, worker("one") as one, worker("two") as two:
        yield one, two


@pytest.fixture
def workers(started, redis):
    """Both workers, once each sees that both are ready and hold a partition."""
    for server in (redis, *started):
        server.start()
    for worker in started:
        states = lambda api=worker.api: [(row["state"], len(row["partitions"])) for row in api.every("/api/workers")]  # noqa: E731
        wait_for(lambda states=states: states() == [("ready", 1)] * 2, states)
    return started


def holder_and_other(workers, graph):
    wait_for(lambda: all(worker.api.batch_of(graph) for worker in workers))
    (name,) = workers[0].api.get("/api/overview", graph=graph)["graph"]["workers"]
    return workers if name == "one" else workers[::-1]


def outcomes(api, graph):
    precision = api.get("/api/rules", graph=graph, q="echo")["items"][0]["precision"]
    return precision["fulfilled"], precision["settled"], precision["since"]


def test_the_token_guards_data_and_writes_but_not_probes_or_the_page(workers):
    url = workers[0].api.url
    for route in ROUTES:
        path = route.path.format(feed="predictions")
        for wrong in (None, TOKEN[:-1], TOKEN + "x", "é"):
            assert Client(url, wrong).call(route.method, path).status == (200 if route.public else 401), path
    assert {route.path for route in ROUTES if route.public} == {"/healthz", "/readyz"}
    assert Client(url).call("GET", "/").status == 200
    assert workers[0].api.call("GET", "/api/graphs", headers={"Host": "graphs.example"}).status == 200
    assert TOKEN not in workers[0].log.read_text()


def test_a_question_reaches_the_worker_that_holds_the_graph(workers):
    graph, node = "a/b?c=%41&d é", "x+y%20&z"
    workers[0].api.apply(graph, [edge(node, "part_of", "b")])
    holder, other = holder_and_other(workers, graph)
    for worker in (holder, other):
        assert worker.api.get("/api/neighbourhood", graph=graph, node=node)["node"] == node
        rows = worker.api.post("/api/query", {"pattern": "MATCH (a)-[:inside]->(b)"}, graph=graph)["rows"]
        assert rows == [{"a": node, "b": "b"}]
        assert worker.api.call("POST", "/api/query", {"pattern": "MATCH"}, graph=graph).status == 400
        packed = gzip.compress(b'{"pattern": "MATCH (a)"}')
        assert worker.api.call("POST", "/api/query", packed, {"Content-Encoding": "gzip"}, graph=graph).status == 200
        assert worker.api.records("associations", 1, graph=graph)[0]["fact"] == edge(node, "inside", "b")
        assert wait_for(lambda worker=worker: worker.api.every("/api/associations", graph=graph, node=node))
    assert other.api.call("GET", "/api/nodes", headers={"Stream-Engine-Forwarded": "1"}, graph=graph).status == 503


def test_shards_add_up(workers):
    def predicted(api):
        edges = api.get("/api/neighbourhood", graph="shared", node="b", limit=200)["edges"]
        return sum(item["origin"] == "predicted" for item in edges)

    workers[0].api.apply("shared", PINGS)
    wait_for(lambda: [predicted(worker.api) for worker in workers] == [40, 40])
    workers[0].api.apply("shared", [*PONGS, {"op": "tick", "t": 1000}])
    wait_for(lambda: [outcomes(worker.api, "shared") for worker in workers] == [(10, 40, None)] * 2)
    graph = workers[1].api.get("/api/overview", graph="shared")["graph"]
    assert (graph["workers"], graph["shards"]) == (["one", "two"], 2)


def test_precision_and_feeds_survive_a_restart_and_meanwhile_the_other_worker_says_who_is_missing(workers):
    workers[0].api.apply("lasting", [*PINGS, *PONGS, {"op": "tick", "t": 1000}])
    holder, other = holder_and_other(workers, "lasting")
    records = other.api.records("predictions", 80, graph="lasting")
    holder.stop()
    reply = other.api.call("GET", "/api/nodes", graph="lasting")
    assert (reply.status, reply.headers["Retry-After"]) == (503, "1")
    assert "does not answer" in reply.body["error"]
    holder.start()
    wait_for(lambda: holder.api.call("GET", "/api/nodes", graph="lasting").status == 200)
    wait_for(lambda: outcomes(holder.api, "lasting") == (10, 40, None))
    assert holder.api.every("/api/feeds/predictions", graph="lasting") == records


def test_a_halted_graph_is_a_problem_on_every_worker(workers):
    workers[0].api.post("/api/updates", [edge(f"a{number}", "part_of", "b", graph="flood") for number in range(1001)])
    for worker in workers:
        wait_for(lambda api=worker.api: any("flood" in text for text in api.problems()), worker.api.problems)


def test_without_redis_the_stream_and_questions_go_on_and_the_overview_says_so(workers, redis):
    workers[0].api.apply("steady", [edge("a", "part_of", "b")])
    holder, _ = holder_and_other(workers, "steady")
    redis.wipe()
    wait_for(lambda: any(text.startswith("Redis does not answer") for text in holder.api.problems()))
    holder.api.apply("steady", [edge("b", "part_of", "c")])
    assert len(holder.api.get("/api/nodes", graph="steady")["nodes"]) == 3
    assert holder.api.call("GET", "/api/feeds/associations", graph="steady").status == 503
    assert holder.api.call("GET", "/healthz").status == 200
    redis.start()
    wait_for(lambda: not any(text.startswith("Redis does not answer") for text in holder.api.problems()))
    holder.api.apply("steady", [edge("c", "part_of", "d")])
    assert holder.api.records("associations", 1, graph="steady", node="d")
