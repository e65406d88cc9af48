"""The API of one real worker. Tests that only read share the graph `town`; the others make their own."""

import json
import re
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from threading import Event

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from stream_engine.demo.servers import EmbeddedBroker, RedisServer
from stream_engine.web.events import MOST_CLIENTS
from stream_engine.web.routes import ROUTES
from tests.demo.waiting import DEADLINE_S, wait_for
from tests.web.running import MARKUP, ServingWorker, edge, next_event

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/api.md").read_text(encoding="utf-8")
RULES = (
    re.search(r"```rules\n(.*?)```", PAGE, re.DOTALL)[1]
    + """
RULE own_boss MATCH (x)-[:manages]->(x) DEDUCE FALSE;
RULE echo ON (a)-[:pings]->(b) PREDICT (b)-[:pongs]->(a) WITHIN [0, 1m] CONFIDENCE 0.9;
RULE gift ON (a)-[e:gives]->(b) ALERT {thing: e.thing};
RULE race ON (a)-[:races]->(b) PREDICT a.time < b.time WITHIN [0, 1m];
KEEP :pings FOR 1s;
"""
)
NOON = "2026-06-01T12:00:00Z"
TOWN = [
    *(edge(src, "part_of", dst) for src, dst in [("desk", "room"), ("room", "house"), ("house", MARKUP)]),
    *(edge(name, "follows", "ada") for name in ("bob", "cyd")),
    *(edge(name, "likes", thing) for name, thing in [("bob", "tea"), ("cyd", "tea"), ("cyd", "jam"), ("eve", "jam")]),
    edge("ada", "buys", "lamp", t=NOON),
    edge("eve", "manages", "eve"),
]


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    folder = tmp_path_factory.mktemp("api")
    with (
        EmbeddedBroker(folder / "broker") as broker,
        RedisServer(folder / "redis") as redis,
        ServingWorker(folder / "worker", RULES, broker, redis, "--history", "0") as worker,
    ):
        worker.api.get("/readyz")
        worker.api.apply("town", TOWN)
        yield worker.api
        assert "Traceback" not in worker.log.read_text()


def facts(items):
    return sorted((item["fact"]["src"], item["fact"]["dst"]) for item in items)


def given(explanation):
    return [step["fact"] for step in explanation["proof"]["steps"] if step["kind"] == "given"]


def test_the_overview_has_the_graph_and_counts_its_updates(api):
    wait_for(lambda: any(sample["updates_per_s"] for sample in api.get("/api/overview")["history"]))
    wait_for(lambda: api.get("/api/overview", graph="town")["graph"]["edges"] == len(TOWN))
    graph = api.get("/api/overview", graph="town")["graph"]
    assert (graph["batch"], graph["watermark"], graph["predictions"]) == (1, NOON, 2)
    assert graph in api.every("/api/graphs", limit=1)
    assert [worker["url"] for worker in api.every("/api/workers")] == [api.url]


def test_pages_of_a_feed_join_up(api):
    whole = api.records("associations", 6, graph="town")
    assert len(whole) == 6
    assert api.every("/api/feeds/associations", graph="town", limit=4) == whole


def test_lookups_give_what_stands_for_a_node(api):
    wait_for(lambda: len(api.every("/api/associations", graph="town", node=MARKUP)) == 3)
    found = api.every("/api/associations", graph="town", node=MARKUP, limit=1)
    assert facts(found) == [("desk", MARKUP), ("house", MARKUP), ("room", MARKUP)]
    found = wait_for(lambda: api.every("/api/predictions", graph="town", node="bob"))
    assert facts(found) == [("bob", "lamp")]


def test_a_predicted_comparison_is_looked_up_by_both_of_its_nodes(api):
    api.apply("track", [edge("ada", "races", "bob", t=NOON)])
    [record] = wait_for(lambda: api.every("/api/predictions", graph="track", node="bob"))
    assert api.every("/api/predictions", graph="track", node="ada") == [record]
    assert record["fact"] == {"node": "ada", "attr": "time", "op": "<", "other": {"node": "bob", "attr": "time"}}
    api.apply("track", [{"node": "ada", "attrs": {"time": 9}}, {"node": "bob", "attrs": {"time": 10}}])
    wait_for(lambda: not api.every("/api/predictions", graph="track", node="bob"))


def test_a_proof_goes_down_to_given_facts(api):
    explanation = api.post("/api/explain", {"fact": edge("desk", "inside", MARKUP)}, graph="town")
    assert explanation["as_of"] is None
    assert sorted(given(explanation), key=lambda fact: fact["src"]) == [TOWN[0], TOWN[2], TOWN[1]]
    (violation,) = api.records("violations", 1, graph="town")
    assert given(api.post("/api/explain", violation, graph="town")) == [TOWN[-1]]


def test_an_invalidation_names_the_update_it_rested_on_and_its_deduction_still_has_a_proof(api):
    api.apply("gone", [edge("a", "part_of", "b")])
    api.apply("gone", [edge("x", "likes", "y"), edge("a", "part_of", "b", op="delete")])
    invalidated, deduced = api.records("associations", 2, graph="gone")
    explanation = api.post("/api/explain", invalidated, graph="gone")
    assert [cause["update"] for cause in explanation["causes"]] == [
        edge("a", "part_of", "b", op="delete", graph="gone")
    ]
    assert given(explanation) == [edge("a", "part_of", "b")]
    explanation = api.post("/api/explain", deduced, graph="gone")
    assert (explanation["as_of"], given(explanation)) == (1, [edge("a", "part_of", "b")])


def test_live_precision_flags_drift_and_predictions_have_proofs_after_their_events_are_gone(api):
    pings = [edge(f"a{number}", "pings", "b", t=NOON) for number in range(30)]
    pongs = [edge("b", "pongs", f"a{number}", t=NOON) for number in range(12)]
    api.apply("echoes", pings + pongs + [{"op": "tick", "t": "2026-06-02T00:00:00Z"}])

    def precision():
        return api.get("/api/rules", graph="echoes", order="drift")["items"][0]["precision"] or {}

    wait_for(lambda: precision().get("settled") == 30)
    low, high = pytest.approx(0.246, abs=1e-3), pytest.approx(0.577, abs=1e-3)
    expected = {"fulfilled": 12, "settled": 30, "value": 0.4, "low": low, "high": high, "since": None, "drift": "below"}
    assert precision() == expected
    (expired,) = api.records("predictions", 1, graph="echoes", status="expired", node="a29")
    assert given(api.post("/api/explain", expired, graph="echoes")) == [pings[29]]


def test_rules_are_paged_and_found_by_label(api):
    names = [rule["name"] for rule in api.every("/api/rules", graph="town", limit=2)]
    assert names == ["inside", "further_inside", "word_of_mouth", "own_boss", "echo", "gift", "race"]
    assert [rule["kind"] for rule in api.every("/api/rules", graph="town", q="MANAGES")] == ["violation"]


def test_a_query_is_cut_at_its_limit_and_a_draft_publishes_nothing(api):
    matches = api.post("/api/query", {"pattern": "MATCH (a)-[:likes]->(b)", "limit": 3}, graph="town")
    assert (len(matches["rows"]), matches["truncated"]) == (3, "rows")
    draft = api.post("/api/draft", {"rule": "RULE r MATCH (a)-[:follows]->(b) DEDUCE (b)-[:leads]->(a);"}, graph="town")
    assert facts(draft["rules"][0]["results"]) == [("ada", "bob"), ("ada", "cyd")]
    assert api.post("/api/query", {"pattern": "MATCH (a)-[:leads]->(b)"}, graph="town")["rows"] == []
    assert api.batch_of("town") == 1


def test_a_count_is_one_row_with_an_integer_as_the_document_describes(api):
    pattern = "MATCH (a)-[:follows]->(b) RETURN COUNT(*) AS n"
    answer = api.post("/api/query", {"pattern": pattern, "limit": 1}, graph="town")
    assert answer == {"columns": ["n"], "rows": [{"n": 2}], "truncated": None}


def test_nodes_are_found_with_their_edges(api):
    assert [node["node"] for node in api.get("/api/nodes", graph="town", q="ONERROR")["nodes"]] == [MARKUP]
    edges = api.get("/api/neighbourhood", graph="town", node="bob")["edges"]
    assert {(item["dst"], item["origin"]) for item in edges} == {
        ("ada", "given"),
        ("tea", "given"),
        ("lamp", "predicted"),
    }


@pytest.mark.parametrize("stop", ["+2d", " 2d", "2026-06-03T12:00:00Z", "1780488000"])
def test_a_forecast_takes_a_time_or_a_duration(api, stop):
    forecast = api.get("/api/forecast", graph="town", node="bob", label="buys", to=stop)
    assert forecast["to"] == "2026-06-03T12:00:00Z"
    assert forecast["candidates"][0]["fact"] == edge("bob", "buys", "lamp")


@pytest.mark.parametrize("method", [{}, {"robust": True}, {"connectors": ["Thing"]}])
def test_similar_nodes(api, method):
    answer = api.post("/api/similar", {"node": "bob", "path": "likes/^likes"} | method, graph="town")
    assert answer["nodes"] == [{"node": "cyd", "score": pytest.approx(2 / 3)}]


def test_similar_pairs(api):
    answer = api.post("/api/similar", {"examples": [["bob", "lamp"]], "max_length": 2}, graph="town")
    assert [(pair["src"], pair["dst"], pair["paths"]) for pair in answer["pairs"]] == [
        ("cyd", "lamp", ["follows/buys"])
    ]


def test_events_are_filtered_and_resume_after_the_last_one_seen(api):
    path = "/api/feeds/associations/events"
    with api.open("GET", path, graph="live", node="b") as response:
        api.apply("live", [edge("a", "part_of", "x"), edge("b", "part_of", "y")])
        first = next_event(response)
    assert first["data"]["fact"] == edge("b", "inside", "y")
    api.apply("live", [edge("b", "part_of", "z")])
    with api.open("GET", path, headers={"Last-Event-ID": first["id"]}, graph="live", node="b") as response:
        assert next_event(response)["data"]["fact"] == edge("b", "inside", "z")


def test_clients_that_never_read_and_heavy_queries_do_not_stall_the_stream(api):
    api.apply("busy", [edge(f"n{number}", "near", f"n{number + 1}") for number in range(500)])
    endless = {"pattern": "MATCH (a)-[]->(b), (c)-[]->(d), (e)-[]->(f), (g)-[]->(h) WHERE a.x < c.x OR e.x < g.x"}
    done = Event()

    def keep_asking():
        replies = [api.post("/api/query", endless, graph="busy")]
        while not done.is_set():
            replies.append(api.post("/api/query", endless, graph="busy"))
        return replies

    with ExitStack() as stack, ThreadPoolExecutor(1) as pool:
        stack.enter_context(api.open("GET", "/api/feeds/associations/events", graph="busy"))
        asking = pool.submit(keep_asking)
        try:
            for round_ in range(3):
                api.apply(
                    "busy", [edge(f"{round_}-{number}" + "x" * 1000, "part_of", "y" * 1000) for number in range(400)]
                )
        finally:
            done.set()
        assert {reply["truncated"] for reply in asking.result()} == {"time"}


def test_subscribers_are_limited_and_those_that_leave_make_room(api):
    path = "/api/feeds/violations/events"
    with ExitStack() as stack:
        statuses = [stack.enter_context(api.open("GET", path)).status for _ in range(MOST_CLIENTS + 1)]
    assert 429 in statuses

    def subscribes():
        with api.open("GET", path) as response:
            return response.status == 200

    wait_for(subscribes)


def test_lines_are_sent_together_or_not_at_all(api):
    lines, kind = [edge("a", "part_of", "b", graph="lines"), {"scr": "a"}], {"Content-Type": "application/x-ndjson"}
    reply = api.call("POST", "/api/updates", "\n\n".join(map(json.dumps, lines)).encode(), kind)
    assert reply.status == 400
    assert re.search("line 3: .*`src`", reply.body["error"])
    lines = [edge("c", "part_of", "d", graph="lines"), edge("e", "part_of", "f", graph="lines")]
    reply = api.call("POST", "/api/updates", "\r\n".join(map(json.dumps, lines)).encode(), kind)
    assert (reply.status, reply.body) == (202, {"accepted": 2})
    assert facts(api.records("associations", 2, graph="lines")) == [("c", "d"), ("e", "f")]


@pytest.mark.parametrize(
    ("method", "path", "body", "status", "says"),
    [
        ("GET", "/api/nothing", None, 404, "/openapi.json"),
        ("GET", "/static/../server.py", None, 404, "Not Found"),
        ("GET", "/api/updates", None, 405, "Not Allowed"),
        ("GET", "/api/feeds/prediction", None, 404, "Did you mean `predictions`?"),
        ("GET", "/api/rules?graph=nowhere", None, 404, "no graph 'nowhere'"),
        ("GET", "/api/nodes?graph=nowhere", None, 404, "no graph 'nowhere'"),
        ("GET", "/api/nodes?grahp=town", None, 400, "Did you mean `graph`?"),
        ("GET", "/api/nodes?q=a&q=b", None, 400, "twice"),
        ("GET", "/api/graphs?limit=1001", None, 400, "<= 1000"),
        ("GET", "/api/graphs?cursor=-1", None, 400, "cursor"),
        ("GET", "/api/feeds/predictions?status=opened", None, 400, "status"),
        ("GET", "/api/neighbourhood?graph=town", None, 400, "`node`"),
        ("GET", "/api/neighbourhood?graph=town&node=%ff", None, 400, "no node"),
        ("GET", "/api/forecast?graph=town&node=bob&to=soon", None, 400, "not a time"),
        ("GET", "/api/forecast?graph=town&node=bob&to=nan", None, 400, "time"),
        ("POST", "/api/query?graph=town", {"pattern": "MATCH (a"}, 400, ":1:"),
        ("POST", "/api/query?graph=town", {"patern": ""}, 400, "patern"),
        ("POST", "/api/query?graph=town", b"\xff{", 400, "Bad body"),
        ("POST", "/api/similar?graph=town", b'{"a":' * 100_000, 400, "Bad body"),
        ("POST", "/api/similar?graph=town", {"node": "bob", "path": "likes", "top": 10**6}, 400, "`top`"),
        ("POST", "/api/explain?graph=town", {}, 400, "needs `fact`"),
        ("POST", "/api/explain?graph=town", {"status": "invalidated"}, 400, "`batch`"),
        ("POST", "/api/explain?graph=town", {"fact": edge("a", "b", "c"), "batch": 9}, 400, "9"),
        ("POST", "/api/updates", b"", 400, "empty"),
        ("POST", "/api/updates", edge("a", "b", "c", t="9000-01-01"), 400, "ahead of the clock"),
        ("POST", "/api/updates", b" " * (16 * 2**20 + 1), 413, "16 MiB"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_bad_request_gets_one_clear_line(api, method, path, body, status, says):
    reply = api.call(method, path, body)
    assert reply.status == status
    assert says in reply.body["error"]


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "other.example"},
        {"Host": "localhost.other.example:80"},
        {"Origin": "http://other.example"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "same-site"},
        {"Sec-Fetch-Site": "cross-site"},
    ],
    ids=str,
)
def test_what_comes_from_another_site_is_refused(api, headers):
    for route in ROUTES:
        if not route.public:
            reply = api.call(route.method, route.path.format(feed="predictions"), headers=headers)
            assert reply.status == 403, route.path
            assert "Access-Control-Allow-Origin" not in reply.headers
    assert api.call("GET", "/api/graphs", headers={"Origin": api.url}).status == 200


@pytest.mark.parametrize("kind", ["text/plain", "application/x-www-form-urlencoded", "multipart/form-data"])
def test_a_body_that_a_form_could_send_is_refused(api, kind):
    for route in ROUTES:
        if route.method == "POST":
            assert api.call("POST", route.path, edge("a", "b", "c"), {"Content-Type": kind}).status == 415


@pytest.mark.parametrize("path", ["/", "/static/main.js", "/api/graphs", "/api/nothing"])
def test_every_answer_has_the_safety_headers(api, path):
    headers = api.call("GET", path).headers
    assert "default-src 'none'" in headers["Content-Security-Policy"]
    assert "frame-ancestors 'none'" in headers["Content-Security-Policy"]
    assert headers["X-Content-Type-Options"] == "nosniff"


def scrape(api):
    return [sample for family in text_string_to_metric_families(api.get("/metrics")) for sample in family.samples]


def test_metrics_keep_names_as_they_are(api):
    name = 'a "graph"\\\n{with} ünïcode'
    api.apply(name, [edge("a", "part_of", "b")])
    wait_for(
        lambda: ("stream_engine_graph_edges", {"graph": name, "shard": "0"}, 1) in [row[:3] for row in scrape(api)]
    )
    assert facts(api.records("associations", 1, graph=name)) == [("a", "b")]


def test_every_metric_and_label_that_the_monitoring_files_name_exists(api):
    grafana = json.loads((ROOT / "deploy/monitoring/grafana.json").read_text())
    (group,) = yaml.safe_load((ROOT / "deploy/monitoring/alerts.yml").read_text())["groups"]
    expressions = [target["expr"] for panel in grafana["panels"] for target in panel["targets"]]
    expressions += [rule["expr"] for rule in group["rules"]] + [grafana["templating"]["list"][1]["query"]]
    wait_for(lambda: any("rule" in sample.labels for sample in scrape(api)))
    labels = {"up": {"instance", "job"}} | {sample.name: {"instance", "job", *sample.labels} for sample in scrape(api)}
    for expression in expressions:
        named = re.findall(r"\b(?:up|(?:stream_engine|process)_\w+)\b", expression)
        assert named and set(named) <= labels.keys(), expression
        grouped = re.findall(r"\w+", " ".join(re.findall(r"\b(?:by|on) \((.*?)\)", expression)))
        assert {*grouped, *re.findall(r'(\w+)=~?"', expression)} <= set().union(*map(labels.get, named)), expression


def test_the_page_lists_every_route_and_metric(api):
    assert set(re.findall(r"^\| `(GET|POST) (\S+)`", PAGE, re.MULTILINE)) == {
        (route.method, route.path) for route in ROUTES
    }
    names = re.findall(r"^# TYPE stream_engine_(\w+)(?<!_created) ", api.get("/metrics"), re.MULTILINE)
    assert [name for name in names if f"`{name}`" not in PAGE] == []


def shows(answer, excerpt):
    """Whether `answer` has all that an excerpt of it shows."""
    if isinstance(excerpt, dict):
        return isinstance(answer, dict) and all(key in answer and shows(answer[key], excerpt[key]) for key in excerpt)
    if isinstance(excerpt, list):
        return len(answer) == len(excerpt) and all(map(shows, answer, excerpt))
    return answer == excerpt


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
def test_the_examples_of_the_page(api):
    examples = re.findall(r"```sh\n(curl[^`]*)```\n\n```json\n([^`]*)```", PAGE)
    assert len(examples) == PAGE.count("```sh\ncurl") > 0
    for command, excerpt in examples:
        outputs = []

        def answers(command=command, excerpt=excerpt, outputs=outputs):
            script = f"API={api.url}; export no_proxy='*'; {command}"
            outputs.append(subprocess.run(["sh", "-c", script], capture_output=True, timeout=DEADLINE_S).stdout)
            return shows(json.loads(outputs[-1]), json.loads(excerpt))

        wait_for(answers, lambda outputs=outputs: outputs[-1])


def test_alerts_have_a_feed_a_look_up_and_counts(api):
    gifts = [edge("ada", "gives", name, t=NOON, attrs={"thing": "lamp"}) for name in ("bob", "cyd", "dan")]
    api.apply("party", gifts)
    api.apply("party", [gifts[1] | {"op": "delete"}])
    retracted, *raised = api.records("alerts", 4, graph="party", node="lamp")
    standing = [record for record in raised if record["id"] != retracted["id"]]
    for node, expected in (("lamp", standing), ("ada", standing), ("bob", standing[1:]), ("cyd", [])):
        wait_for(lambda n=node, e=expected: api.every("/api/alerts", graph="party", node=n, limit=1) == e)
    assert api.every("/api/alerts", graph="town", node="ada") == []
    assert api.call("GET", "/api/alerts", graph="party", node="ada", cursor="x").status == 400
    gone = next(record for record in raised if record["id"] == retracted["id"])
    explained = api.post("/api/explain", gone, graph="party")
    assert ([step["kind"] for step in explained["proof"]["steps"]], explained["as_of"]) == (["alert", "evidence"], 1)
    assert [cause["update"]["op"] for cause in api.post("/api/explain", retracted, graph="party")["causes"]] == [
        "delete"
    ]
    asked = {"pattern": "MATCH ()-[e:gives]->() WHERE e.thing = $x RETURN COUNT(*) AS n", "parameters": {"x": "lamp"}}
    assert api.post("/api/query", asked, graph="party")["rows"] == [{"n": 2}]
    counts = {"raised": 3, "retracted": 1}
    wait_for(lambda: [rule["alerts"] for rule in api.every("/api/rules", graph="party", q="gift")] == [counts])
    assert 'rule_alerts_raised_total{graph="party",rule="gift",shard="0"} 3.0' in api.get("/metrics")
