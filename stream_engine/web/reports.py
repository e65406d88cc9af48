"""The handlers that any worker can answer: from its own status, or from Redis."""

from collections.abc import Sequence
from typing import Literal, TypeVar

import msgspec
from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from stream_engine.errors import InputError, did_you_mean
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.formats.messages.topics import OUTPUTS
from stream_engine.web import answers, rules
from stream_engine.web.feeds import END, RecordFilter
from stream_engine.web.heartbeats import Heartbeat, Shard
from stream_engine.web.history import problems
from stream_engine.web.parameters import OfEvents, OfFeed, OfGraph, OfLookup, OfRecords, OfRules, Paged, Parameters
from stream_engine.web.refusals import Refusal
from stream_engine.web.site import WebContext

T = TypeVar("T")

FEEDS = [topic.name for topic in OUTPUTS]


async def health(site: WebContext, request: web.Request, query: Parameters) -> answers.Health:
    return answers.Health()


async def readiness(site: WebContext, request: web.Request, query: Parameters) -> answers.Health:
    if not site.worker.status().ready:
        raise Refusal(503, "The worker is not ready: it is joining the others or recovering its graphs.")
    return answers.Health()


async def metrics(site: WebContext, request: web.Request, query: Parameters) -> web.Response:
    return web.Response(body=site.metrics.text(), headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})


async def list_problems(site: WebContext, request: web.Request, query: Parameters) -> answers.Problems:
    return answers.Problems(problems(site.directory, site.history))


async def overview(site: WebContext, request: web.Request, query: OfGraph) -> answers.Overview:
    graph = _find_graph(site, query.graph)
    return answers.Overview(problems(site.directory, site.history), graph, site.history.of(query.graph))


async def list_workers(site: WebContext, request: web.Request, query: Paged) -> answers.WorkerPage:
    beats, total, after = _page(site.directory.everyone(), query.cursor, query.limit)
    workers = [
        answers.Worker(
            name=beat.name,
            url=beat.url,
            state=site.directory.state_of(beat),
            intake=beat.intake,
            partitions=beat.partitions,
            cpu_cores=beat.rates.cpu_cores,
            memory_bytes=beat.memory_bytes,
            uptime_s=beat.uptime_s,
        )
        for beat in beats
    ]
    return answers.WorkerPage(workers, total, after)


async def list_graphs(site: WebContext, request: web.Request, query: Paged) -> answers.GraphPage:
    holders = site.directory.holders()
    names, total, after = _page(sorted(holders), query.cursor, query.limit)
    return answers.GraphPage([_graph(holders[name], site.times) for name in names], total, after)


async def list_rules(site: WebContext, request: web.Request, query: OfRules) -> answers.RulePage:
    tallies = await site.directory.tallies(query.graph)
    selected = rules.select(site.worker.rules, tallies, query.q, query.order)
    shown, total, after = _page(selected, query.cursor, query.limit)
    return answers.RulePage([rules.report(rule, tallies, site.times) for rule in shown], total, after)


async def read_feed(site: WebContext, request: web.Request, query: OfFeed) -> answers.FeedPage:
    until = END if query.cursor is None else query.cursor
    records, position = await site.feeds.page(_feed(request), _filter(query), until, query.limit)
    graph = _find_graph(site, query.graph)
    after = None if position is None else str(position)
    return answers.FeedPage(list(map(msgspec.Raw, records)), after, graph.watermark if graph else None)


async def follow_feed(site: WebContext, request: web.Request, query: OfEvents) -> web.StreamResponse:
    after = query.after
    if last_id := request.headers.get("Last-Event-ID"):
        if not (last_id.isascii() and last_id.isdigit() and len(last_id) < len(str(END))):
            raise InputError("`Last-Event-ID` is not the id of an event. Leave it out to start from now.")
        after = int(last_id)
    return await site.subscriptions.stream(request, _feed(request), _filter(query), after)


async def look_up_associations(site: WebContext, request: web.Request, query: OfLookup) -> answers.RecordPage:
    return await _look_up(site, "associations", query)


async def look_up_predictions(site: WebContext, request: web.Request, query: OfLookup) -> answers.RecordPage:
    return await _look_up(site, "predictions", query)


async def look_up_alerts(site: WebContext, request: web.Request, query: OfLookup) -> answers.RecordPage:
    records, after = await site.worker.alerts.look_up(query.graph, query.node, query.cursor, query.limit)
    return answers.RecordPage(list(map(msgspec.Raw, records)), after)


async def _look_up(
    site: WebContext, kind: Literal["associations", "predictions"], query: OfLookup
) -> answers.RecordPage:
    records, after = await site.worker.lookup(query.graph, kind, query.node, query.cursor, query.limit)
    return answers.RecordPage(list(map(msgspec.Raw, records)), after)


def _page(items: Sequence[T], start: int, limit: int) -> tuple[Sequence[T], int, str | None]:
    stop = start + limit
    return items[start:stop], len(items), str(stop) if stop < len(items) else None


def _feed(request: web.Request) -> str:
    name = request.match_info["feed"]
    if name not in FEEDS:
        raise Refusal(404, f"There is no such feed.{did_you_mean(name, FEEDS)} The feeds are {', '.join(FEEDS)}.")
    return name


def _filter(query: OfRecords) -> RecordFilter:
    return RecordFilter(query.graph, query.status, query.rule, query.node, query.q)


def _find_graph(site: WebContext, name: str) -> answers.Graph | None:
    holders = site.directory.holders().get(name)
    return _graph(holders, site.times) if holders else None


def _graph(holders: dict[int, tuple[Heartbeat, Shard]], times: TimeFormat) -> answers.Graph:
    """A graph is as far along as its slowest shard."""
    shards = [shard for _, shard in holders.values()]
    slowest = min(shards, key=lambda shard: shard.batch)
    return answers.Graph(
        name=slowest.graph,
        workers=sorted({beat.name for beat, _ in holders.values()}),
        shards=slowest.count,
        batch=slowest.batch,
        watermark=None if slowest.watermark_ms is None else times.write(slowest.watermark_ms),
        nodes=slowest.nodes,
        edges=slowest.edges,
        deduced=slowest.deduced,
        predictions=sum(shard.predictions for shard in shards),
        state_bytes=sum(shard.state_bytes for shard in shards),
        error=next((shard.error for shard in shards if shard.error), None),
    )
