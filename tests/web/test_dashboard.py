"""The dashboard in Chromium, against the running demo.

The demo's own graph never stands still, so the tests use graphs of their own with fixed data, and wait for states.
With DASHBOARD_DELAYS set to a seed, every request to the API is held up for a random time.
"""

import os
import random
import re
import threading
from contextlib import suppress
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlencode

import pytest
from playwright.sync_api import Error, expect

from tests.demo.running import running_demo
from tests.demo.waiting import DEADLINE_S, wait_for
from tests.web.browsing import CHROMIUM, chromium
from tests.web.running import MARKUP, Client, edge

pytestmark = [pytest.mark.browser, pytest.mark.skipif(not CHROMIUM, reason="needs chromium on the PATH")]

USERS = ("ada", "bob", "cyd", "dan", MARKUP)
TOWN = [
    *({"node": name, "label": "User", "attrs": {"interest": "jam" if name == MARKUP else "tea"}} for name in USERS),
    *(edge(name, "follows", "acme", dst_label="Store") for name in USERS),
    *(edge(src, "friend", dst) for src, dst in [("ada", "bob"), ("bob", "cyd"), ("cyd", "dan"), (MARKUP, "bob")]),
    {"node": "adam", "label": "User"},
    {"node": "kettle", "label": "Product", "attrs": {"brand": "Hob"}},
    {"node": "urn", "label": "Product", "attrs": {"brand": MARKUP}},
    edge("urn", "variant_of", "kettle"),
    edge("acme", "sells", "kettle"),
    edge("bob", "buys", "kettle", t="2026-06-01T12:00:00Z"),
]
# Refreshing four times as often shortens the tests, and gives a race four times the chances to show.
HURRY = "const wait = setTimeout; window.setTimeout = (step, ms) => wait(step, ms === 2000 ? 500 : ms);"
FEEDS = ("alerts", "predictions", "associations", "invalidations", "violations", "rejected")
EVERY_VIEW = ("overview", "rules", *FEEDS, "explore")


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    with running_demo(tmp_path_factory.mktemp("demo"), "--users", "6") as demo:
        api = Client(demo.url)
        api.apply("town", TOWN)
        for feed, count in (("associations", 3), ("predictions", 2), ("violations", 2)):
            api.records(feed, count, graph="town")
        yield api


@pytest.fixture(scope="module")
def context(api):
    expect.set_options(timeout=DEADLINE_S * 1000)
    with chromium() as browser:
        context = browser.new_context(viewport={"width": 1280, "height": 800})
        context.set_default_timeout(DEADLINE_S * 1000)
        context.add_init_script(HURRY)
        yield context


@pytest.fixture
def page(context):
    """A page on which no script may fail, open a dialog, or break the content security policy."""
    page, faults = context.new_page(), []
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on("console", lambda message: re.search("Content Security|Trusted", message.text) and faults.append(message))
    if seed := os.environ.get("DASHBOARD_DELAYS"):
        page.route("**/api/**", partial(delay, page, random.Random(seed)))
    yield page
    page.unroute_all(behavior="ignoreErrors")
    page.close()
    assert faults == []


def delay(page, chance, route):
    with suppress(Error):
        page.wait_for_timeout(chance.choice([0, 30, 200, 900, 2500]))
        route.fallback()


@pytest.fixture
def visit(api, page):
    def visit(view, graph="town", **parameters):
        page.goto(f"{api.url}/#/{view}?{urlencode({'graph': graph} | parameters)}")

    return visit


def hold(page, pattern):
    """Keep back the requests that match. Gives a function that waits for one."""
    held = []
    page.route(re.compile(pattern), lambda route: held.append(route))

    def next_held():
        # Playwright calls the handler only while it is being asked something.
        wait_for(lambda: page.title() and held)
        return held.pop(0)

    return next_held


def wait_for_refresh(page, path):
    """Wait until the page has dealt with an answer to a request made from now on: it asks again only after that."""
    for _ in range(3):
        page.wait_for_event("request", lambda request: path in request.url)


def test_the_overview_shows_the_demo_running(api, page):
    page.goto(api.url)
    expect(page.locator(".tile h2")).to_have_text(["Throughput", "Latency", "Lag", "Watermark", "State", "Workers"])
    expect(page.locator(".chart .series-0 .line")).to_have_count(6)
    expect(page.locator("#top-rules")).to_contain_text("word_of_mouth")
    expect(page.locator("#cluster")).to_contain_text("ready")
    expect(page.locator("#health")).to_have_text(re.compile("Healthy|problem"))
    page.get_by_label("Graph", exact=True).select_option("town")
    expect(page.locator(".tile", has_text="Watermark")).to_contain_text("12:00:00")


def test_it_says_when_the_worker_does_not_answer_and_recovers(page, visit):
    visit("predictions")
    expect(page.locator(".record")).to_have_count(2)
    page.route(re.compile("/api/"), lambda route: route.abort())
    expect(page.locator("#feed [role=alert]")).to_contain_text(re.compile("does not answer.*What you see is from"))
    expect(page.locator("#health")).to_have_text("No answer")
    page.unroute(re.compile("/api/"))
    expect(page.locator("#feed [role=alert]")).to_be_empty()


def test_a_rule_has_its_text_its_drawing_and_its_precision(api, page, visit):
    api.apply("settled", [*TOWN, edge("ada", "buys", "kettle", t="2026-06-01T12:00:01Z")])
    api.apply("settled", [{"op": "tick", "t": "2026-06-02T00:00:00Z"}])
    visit("rules", "settled")
    page.get_by_label("Name or label").fill("word_of")
    expect(page.locator(".rule-card h2")).to_have_text(["word_of_mouth"])
    expect(page.locator(".source")).to_contain_text("PREDICT (f)-[:buys]->(p)")
    expect(page.locator(".edge.trigger, .edge.absent, .edge.predicted")).to_have_count(3)
    expect(page.locator(".facts")).to_contain_text(re.compile(r"50% \(9.5% to 91%\).*since the graph began1 of 2"))


def test_a_feed_is_filtered_and_a_result_leads_to_its_proof(page, visit):
    visit("associations", rule="likely_friends")
    expect(page.locator(".record")).to_have_count(3)
    page.get_by_label("Node").fill("ada")
    expect(page.locator(".record")).to_have_count(2)
    page.locator(".record", has_text="ada friend dan").click()
    expect(page.locator(".step.deduced")).to_have_count(2)
    expect(page.locator(".step.given .statement", has_text="friend")).to_have_count(3)
    page.go_back()
    expect(page.get_by_label("Node")).to_have_value("ada")
    page.get_by_label("Contains").fill("no such text")
    expect(page.locator(".empty")).to_contain_text("Nothing matches")


def test_an_invalidation_shows_the_update_that_it_rested_on(api, page, visit):
    api.apply("parting", TOWN)
    api.apply("parting", [edge("eve", "friend", "dan"), edge("ada", "friend", "bob", op="delete")])
    visit("invalidations", "parting")
    page.locator(".record", has_text="ada friend cyd").click()
    expect(page.locator("#causes li")).to_have_text([re.compile('deletes the edge.*"src":"ada"')])
    expect(page.locator(".step.removed .statement")).to_have_text(["ada friend → bob"])


def test_a_late_event_shows_among_the_rejected(api, page, visit):
    visit("rejected", "tardy")
    expect(page.locator(".empty")).to_contain_text("Nothing yet")
    for day in ("2026-06-02", "2026-06-01"):
        api.apply("tardy", [edge(MARKUP, "buys", "kettle", t=day)])
    expect(page.locator(".record")).to_contain_text([MARKUP])


def test_markup_stays_text_from_feed_to_proof_to_explorer(page, visit):
    visit("violations", node="kettle")
    expect(page.locator(".record")).to_contain_text([MARKUP])
    page.get_by_role("link", name="Predictions", exact=True).click()
    expect(page.locator(".record .timeline")).to_have_count(2)
    page.locator(".record", has_text=MARKUP).click()
    expect(page.locator(".step.predicted .statement")).to_have_text(f"{MARKUP} buys → kettle")
    page.locator(".claim-line a", has_text=MARKUP).click()
    expect(page.locator("h1")).to_have_text(MARKUP)
    expect(page.locator(".vertex.focal")).to_be_visible()
    expect(page.locator("main img")).to_have_count(0)


def test_the_explorer_tells_origins_apart_and_forecasts(page, visit):
    visit("explore", node="ada")
    for origin, count in (("given", 2), ("deduced", 2), ("predicted", 1)):
        expect(page.locator(f".edge.{origin}")).to_have_count(count)
    page.get_by_role("link", name="Forecast").click()
    page.get_by_label("To", exact=True).fill("soon")
    page.get_by_role("button", name="Forecast").click()
    expect(page.locator("#forecast [role=alert]")).to_contain_text("not a time")
    page.get_by_label("To", exact=True).fill("+10s")
    page.get_by_role("button", name="Forecast").click()
    expect(page.locator("#forecast tbody tr").first).to_contain_text(re.compile("ada buys kettle.*word_of_mouth"))
    expect(page.locator("#forecast .aside")).to_contain_text("12:00:10")


def test_all_four_kinds_of_similarity(api, page, visit):
    visit("explore", node="ada", tab="similar")
    page.get_by_label("Path").fill("follows/^follows")
    for method, key in (("pathsim", "path"), ("robust", "robust"), ("connectors", "connectors")):
        page.get_by_label("Method").select_option(method)
        if method == "connectors":
            page.get_by_label("Connectors").fill("Product")
        with page.expect_request("**/api/similar*") as asked:
            page.get_by_role("button", name="Rank").click()
        assert key in asked.value.post_data_json
        expect(page.locator("#similar .node")).to_have_count(4)
    page.get_by_role("link", name="Similar pairs").click()
    page.get_by_label("Example pairs").fill("ada, acme\nbob, acme")
    page.get_by_role("button", name="Rank").click()
    pairs = api.post("/api/similar", {"examples": [["ada", "acme"], ["bob", "acme"]]}, graph="town")["pairs"]
    assert pairs
    expect(page.locator("#pairs .node")).to_have_text([pair[end] for pair in pairs for end in ("src", "dst")])


def test_patterns_and_draft_rules_are_tried_by_keyboard(page, visit):
    visit("try")
    for text, shows in (
        ("MATCH (a)-[:variant_of]->(b)", "urnkettle"),
        ("MATCH (a)-[:variant_of]->(b) RETURN COUNT(*) AS total", re.compile(r"total\s*1$")),
        ("MATCH (a", re.compile(r":1:\d+: ")),
        ("// mine\nrule r MATCH (a)-[:sells]->(b) DEDUCE (b)-[:sold_by]->(a);", re.compile("kettle sold_by acme.*new")),
    ):
        page.get_by_label("Pattern or rule").fill(text)
        page.keyboard.press("Control+Enter")
        expect(page.locator("#trial")).to_contain_text(shows)


def test_enter_opens_the_text_as_typed_and_never_an_older_suggestion(page, visit):
    visit("explore")
    hold(page, "/api/nodes.*q=adam")
    page.get_by_role("combobox", name="Find a node").fill("ada")
    expect(page.locator("#suggestions li .node")).to_have_text(["ada", "adam"])
    page.keyboard.press("ArrowDown")
    page.keyboard.type("m")
    assert page.locator("#suggestions li").count() == 0
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")
    expect(page.locator("h1")).to_have_text("adam")

    page.get_by_role("combobox", name="Find a node").fill("ACM")
    expect(page.locator("#suggestions li .node")).to_have_text(["acme"])
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")
    expect(page.locator("h1")).to_have_text("acme")


def test_an_answer_that_comes_late_is_not_shown(page, visit):
    # Cancelling is only a courtesy: the answer may already be on its way. So here nothing is ever cancelled.
    page.add_init_script("""
        const send = fetch;
        window.fetch = async (url, options) => {
            const answer = await (await send(url, { ...options, signal: null })).json();
            if (url.includes("node=dan")) setTimeout(() => (document.body.dataset.late = "handled"));
            return { ok: true, json: async () => answer };
        };
    """)
    visit("associations", rule="likely_friends")
    next_held = hold(page, "node=dan")
    page.get_by_label("Node").fill("dan")
    older = next_held()
    assert page.locator(".record").count() == 0
    page.get_by_label("Node").fill("nobody")
    expect(page.locator(".empty")).to_be_visible()
    older.fallback()
    page.locator("body[data-late]").wait_for()
    assert page.locator(".record").count() == 0


def test_a_refresh_leaves_alone_the_row_that_has_the_focus_or_is_being_clicked(api, page, visit):
    api.apply("moving", TOWN)
    api.records("predictions", 2, graph="moving")
    visit("predictions", "moving")
    expect(page.locator(".record")).to_have_count(2)
    row = page.locator(".record", has_text="ada buys").element_handle()
    row.focus()
    api.apply("moving", [edge("dan", "buys", "kettle", t="2026-06-01T12:00:00Z", id="1")])
    newer = len(api.records("predictions", 3, graph="moving"))
    wait_for_refresh(page, "feeds/predictions")
    assert row.evaluate("row => row === document.activeElement")
    assert page.locator(".record").count() == 2

    row.evaluate("row => row.blur()")
    expect(page.locator(".record")).to_have_count(newer)
    row.hover()
    page.mouse.down()
    api.apply("moving", [{"op": "tick", "t": "2026-06-02T00:00:00Z"}])
    api.records("predictions", newer + 1, graph="moving")
    wait_for_refresh(page, "feeds/predictions")
    page.mouse.up()
    expect(page.locator(".claim-line")).to_have_text("openada buys kettle")


def test_every_view_fits_a_narrow_screen_and_follows_the_theme(page, visit):
    page.set_viewport_size({"width": 360, "height": 700})
    page.emulate_media(color_scheme="dark")
    for view in EVERY_VIEW:
        visit(view, **({"node": MARKUP} if view == "explore" else {}))
        expect(page.locator("#views [aria-current]")).to_have_text(view.title())
        expect(page.locator(".panel[data-state=loading]")).to_have_count(0)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, view
    expect(page.locator("body")).to_have_css("background-color", "rgb(13, 16, 23)")
    page.get_by_role("button", name="Theme").press("Enter")
    expect(page.locator("body")).to_have_css("background-color", "rgb(245, 246, 249)")
    page.evaluate("localStorage.clear()")


def test_an_alert_shows_its_evidence_from_the_record_alone(api, page, visit):
    ends = {"src_label": "Device", "dst_label": "User"}
    logins = [edge(MARKUP, "logs_in", name, t=f"2026-06-01T12:00:0{n}Z", **ends) for n, name in enumerate(USERS[:2])]
    api.apply("heist", logins)
    wait_for(lambda: api.get("/api/alerts", graph="heist", node=MARKUP)["items"])
    page.route(re.compile("/api/explain"), lambda route: route.abort())
    visit("explore", "heist", node=MARKUP, tab="alerts")
    expect(page.locator(".record")).to_contain_text("accounts: 2")
    page.locator(".record").click()
    expect(page.locator(".card[data-key=Evidence] .fact")).to_have_count(2)
    expect(page.locator(".card[data-key=Values]")).to_contain_text(MARKUP)


def test_it_asks_for_the_token_and_then_sends_it(page, visit):
    def guard(route):
        if route.request.headers.get("authorization") == "Bearer right":
            route.fallback()
        else:
            route.fulfill(status=401, json={"error": "The token is missing or wrong."})

    page.route(re.compile("/api/"), guard)
    visit("predictions")
    page.get_by_label("Token").fill("wrong")
    page.keyboard.press("Enter")
    expect(page.locator(".sign-in [role=alert]")).to_have_text("That is not the token.")
    page.get_by_label("Token").fill("right")
    page.keyboard.press("Enter")
    expect(page.locator(".record")).to_have_count(2)


def test_a_page_of_another_site_can_neither_read_nor_write(api, context, tmp_path):
    attempts = """async (url) => {
        const body = JSON.stringify({graph: "intruded", src: "a", label: "b", dst: "c"});
        const tries = [
            fetch(`${url}/api/graphs`),
            fetch(`${url}/api/updates`, {method: "POST", body, headers: {"Content-Type": "application/json"}}),
            fetch(`${url}/api/updates`, {method: "POST", body, mode: "no-cors"}),
        ];
        return (await Promise.allSettled(tries)).map(({status}) => status);
    }"""
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as site, context.new_page() as page:
        threading.Thread(target=site.serve_forever, daemon=True).start()
        try:
            page.goto(f"http://127.0.0.1:{site.server_port}/")
            assert page.evaluate(attempts, api.url) == ["rejected"] * 3
        finally:
            site.shutdown()
    api.apply("afterwards", [edge("a", "b", "c")])
    assert api.batch_of("intruded") == 0
