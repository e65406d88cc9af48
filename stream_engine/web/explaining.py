"""Explains a record: by the live graph if it still holds there, and else by the graph as it was in its batch."""

import time

import msgspec
from aiohttp import web

from stream_engine.core.engine import GraphEngine
from stream_engine.errors import InputError
from stream_engine.formats.messages.columns import from_bytes
from stream_engine.questions.facts import Json
from stream_engine.questions.inspector import ENDINGS, Budget, explain_in_batch
from stream_engine.questions.proofs.answers import Explanation
from stream_engine.questions.proofs.proving import prove_record
from stream_engine.questions.view import View
from stream_engine.service.state.formats import Batch
from stream_engine.web.parameters import OfGraph, Result
from stream_engine.web.questions import inspect, shard_here
from stream_engine.web.site import WebContext

MOST_DERIVATIONS = 50
PAST_BUDGET = Budget(MOST_DERIVATIONS, seconds=20)
"""A past engine is a private copy, so the stream does not wait for it."""


async def explain(site: WebContext, request: web.Request, query: OfGraph, body: Result) -> Explanation:
    record = msgspec.to_builtins(body)
    if body.status not in ENDINGS:
        try:
            proof = await inspect(site, request, query.graph, MOST_DERIVATIONS, lambda live: prove_record(live, record))
            is_superseded = proof.steps[0].kind == "given"
            if body.batch is None or not is_superseded:
                return Explanation(proof=proof, as_of=body.batch if proof.steps[-1].kind == "evidence" else None)
        except InputError:
            if body.batch is None:
                raise
    if body.batch is None:
        raise InputError(f"Give the record's `batch`, to find out why it was {body.status}.")

    shard = shard_here(site, query.graph).shard
    async with site.replay_turns.take(request):
        started_s = time.monotonic()
        try:
            return await site.worker.inspect_before(
                query.graph, body.batch, lambda engine, batch: _look_back(site, engine, batch, record), shard
            )
        finally:
            site.replay_turns.charge(started_s, time.monotonic())


def _look_back(site: WebContext, engine: GraphEngine, batch: Batch | None, record: Json) -> Explanation:
    """With no `batch`, it was a change of the rules. They are taken to be those now in force."""
    if batch is not None:
        updates, hold_ms, now_ms = from_bytes(batch.updates), batch.hold_ms, batch.now_ms
        return explain_in_batch(engine, updates, record, site.times, PAST_BUDGET, hold_ms=hold_ms, now_ms=now_ms)
    is_ending = record.get("status") in ENDINGS
    if not is_ending:
        engine.change_rules(site.worker.rules)
    answer = Explanation(proof=prove_record(View(engine, site.times, PAST_BUDGET), record), as_of=engine.batch)
    if is_ending:
        answer.causes, answer.truncated = [], False
    return answer
