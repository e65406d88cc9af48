"""Explaining a record as of the batch that published it."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from stream_engine.core.engine import GraphEngine
from stream_engine.errors import InputError
from stream_engine.formats.messages.columns import from_rows
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.formats.messages.updates import Updates
from stream_engine.questions.budget import Budget
from stream_engine.questions.facts import Json
from stream_engine.questions.proofs.causes import explain_change, stop_forgetting
from stream_engine.questions.proofs.claims import ENDINGS, read_claim
from stream_engine.questions.proofs.proving import prove
from stream_engine.questions.view import View


def explain_in_batch(
    engine: GraphEngine, updates: Updates, record: Mapping[str, Any], times: TimeFormat, budget: Budget
) -> Json:
    """`engine` is as it was before the batch, and is used up. `as_of` is the batch after which the proof held."""
    before = engine.batch
    if record.get("status") in ENDINGS:
        return explain_change(engine, updates, record, times, budget=budget) | {"as_of": before}

    def proof() -> Json:
        view = View(engine, times, budget)
        return {"proof": prove(view, read_claim(view, record), has_waited=True), "as_of": before + 1}

    # A prediction is sealed before KEEP deletes its events, so the watermark stands still at first.
    stop_forgetting(engine)
    engine.apply(updates, hold_ms=engine.watermark_ms)
    if record.get("kind") == "prediction":
        with suppress(InputError):
            return proof()
    engine.apply(from_rows([]))
    return proof()
