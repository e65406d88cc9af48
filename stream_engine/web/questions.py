"""The handlers that need a graph's engine. Each runs between two batches, within a limit of rows and of time."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

import msgspec
from aiohttp import web

from stream_engine.arrays import TIMELESS
from stream_engine.core.engine import GraphEngine
from stream_engine.errors import InputError
from stream_engine.formats.messages.times import TimeFormat, parse_duration
from stream_engine.learning.forecasting.forecasts import Forecast, Question
from stream_engine.learning.forecasting.live import forecast
from stream_engine.questions.budget import Budget
from stream_engine.questions.facts import Json
from stream_engine.questions.queries import drafts, nodes, rows
from stream_engine.questions.queries.answers import Draft, Edge, Matches, Neighbourhood, Node, Nodes
from stream_engine.questions.similarity import queries
from stream_engine.questions.view import View
from stream_engine.service.status import GraphStatus, NotHereError
from stream_engine.web.owners import Turns
from stream_engine.web.parameters import MOST_ROWS, DraftText, OfForecast, OfGraph, OfNode, OfSearch, Query
from stream_engine.web.site import WebContext

Answer = TypeVar("Answer")

TIME_LIMIT_S = 2.0
"""In CPU time, so that whether a question is answered does not depend on how busy the machine is."""


def shard_here(site: WebContext, graph: str) -> GraphStatus:
    """A shard of `graph` on this worker. Any will do, since each holds the whole graph."""
    for held in site.worker.status().graphs:
        if held.name == graph:
            return held
    raise NotHereError(graph)


def _charged(turns: Turns, question: Callable[[GraphEngine], Answer], engine: GraphEngine) -> Answer:
    """Only the time on the engine's thread counts, not the wait for a batch to end."""
    started_s = time.monotonic()
    try:
        return question(engine)
    finally:
        turns.charge(started_s, time.monotonic())


async def _ask(site: WebContext, request: web.Request, graph: str, question: Callable[[GraphEngine], Answer]) -> Answer:
    shard = shard_here(site, graph).shard
    async with site.turns.take(request):
        return await site.worker.inspect(graph, lambda engine: _charged(site.turns, question, engine), shard)


async def inspect(
    site: WebContext, request: web.Request, graph: str, limit: int, question: Callable[[View], Answer]
) -> Answer:
    budget = Budget(limit, TIME_LIMIT_S)
    return await _ask(site, request, graph, lambda engine: question(View(engine, site.times, budget)))


async def search_nodes(site: WebContext, request: web.Request, query: OfSearch) -> Nodes:
    return await inspect(site, request, query.graph, query.limit, lambda view: nodes.search(view, query.q))


async def neighbourhood(site: WebContext, request: web.Request, query: OfNode) -> Neighbourhood:
    is_sharded = shard_here(site, query.graph).shards > 1
    found = await inspect(site, request, query.graph, query.limit, lambda view: nodes.neighbourhood(view, query.node))
    if is_sharded:
        records, more = await site.worker.lookup(query.graph, "predictions", query.node, "", query.limit)
        _replace_predictions(found, list(map(msgspec.json.decode, records)))
        found.truncated |= more is not None
    return found


def _replace_predictions(found: Neighbourhood, records: list[Json]) -> None:
    """A shard knows only its own share of the predictions. The index in Redis has the open ones of all shards."""
    found.edges = [edge for edge in found.edges if edge.origin != "predicted"]
    found.attrs = [attr for attr in found.attrs if attr.origin != "predicted"]
    labels = {node.node: node.label for node in found.nodes}
    for record in records:
        item = nodes.predicted(record["fact"], record["rule"], record["at"], record["status"])
        if isinstance(item, Edge):
            found.edges.append(item)
            labels = {item.src: None, item.dst: None} | labels
        elif record["fact"]["node"] == found.node:  # And not the node that it is compared with.
            found.attrs.append(item)
    found.nodes = [Node(node, label) for node, label in labels.items()]


async def run_query(site: WebContext, request: web.Request, query: OfGraph, body: Query) -> Matches:
    return await inspect(
        site, request, query.graph, body.limit, lambda view: rows.query(view, body.pattern, body.parameters)
    )


async def run_draft(site: WebContext, request: web.Request, query: OfGraph, body: DraftText) -> Draft:
    return await inspect(site, request, query.graph, body.limit, lambda view: drafts.draft(view, body.rule))


async def find_similar(site: WebContext, request: web.Request, query: OfGraph, body: dict[str, Any]) -> queries.Similar:
    if queries.read_query(body).top > MOST_ROWS:
        raise InputError(f"`top` may be {MOST_ROWS} at most.")

    def rank(engine: GraphEngine) -> queries.Similar:
        stop_s = time.thread_time() + TIME_LIMIT_S
        return queries.similar(engine, body, deadline=lambda: time.thread_time() > stop_s)

    return await _ask(site, request, query.graph, rank)


async def make_forecast(site: WebContext, request: web.Request, query: OfForecast) -> Forecast:
    def predict(engine: GraphEngine) -> Forecast:
        start_ms, stop_ms = (_moment_ms(text, engine.watermark_ms, site.times) for text in (query.start, query.stop))
        question = Question(query.node, query.label, query.incoming, start_ms, stop_ms, query.strategy, query.limit)
        return forecast(engine, question).written(site.times)

    return await _ask(site, request, query.graph, predict)


def _moment_ms(text: str | None, watermark_ms: int, times: TimeFormat) -> int | None:
    if text is None:
        return None
    if text[0] in "+ ":  # In a query string, a plus that is not escaped reads as a space.
        if watermark_ms == TIMELESS:
            raise InputError("The graph has no event yet, so there is no time to count from. Give a time.")
        return watermark_ms + parse_duration(text[1:])
    return times.read_typed(text)
