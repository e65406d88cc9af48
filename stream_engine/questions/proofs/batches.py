"""Explaining a record as of the batch that published it."""

from collections.abc import Mapping
from typing import Any

from stream_engine.arrays import FOREVER
from stream_engine.core.engine import GraphEngine
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.formats.messages.updates import Updates
from stream_engine.questions.budget import Budget
from stream_engine.questions.proofs.answers import Explanation
from stream_engine.questions.proofs.causes import explain_change, stop_forgetting
from stream_engine.questions.proofs.claims import ENDINGS, read_claim, sealed_after_ms
from stream_engine.questions.proofs.proving import prove
from stream_engine.questions.view import View


def explain_in_batch(
    engine: GraphEngine,
    updates: Updates,
    record: Mapping[str, Any],
    times: TimeFormat,
    budget: Budget,
    *,
    hold_ms: int | None = None,
    now_ms: int = FOREVER,
) -> Explanation:
    """`engine` is as it was before the batch, and is used up. `as_of` is the batch after which the proof held.

    What the batch sealed is explained as of that moment, since the later messages did not count for it.
    """
    if record.get("status") in ENDINGS:
        return explain_change(engine, updates, record, times, hold_ms=hold_ms, now_ms=now_ms, budget=budget)

    before = engine.batch
    stop_forgetting(engine)
    claim = read_claim(times, record)
    engine.apply(updates, hold_ms=hold_ms, stop_ms=sealed_after_ms(engine.rules, claim), now_ms=now_ms)
    return Explanation(proof=prove(View(engine, times, budget), claim), as_of=before + 1)
