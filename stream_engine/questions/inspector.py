"""Proofs and matches as plain dicts, for `Engine` and the commands. Asking never changes what the engine reports."""

from collections.abc import Mapping
from typing import Any

import msgspec

from stream_engine.core.engine import GraphEngine
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.language.syntax import RuleSet
from stream_engine.questions.budget import Budget
from stream_engine.questions.facts import Json
from stream_engine.questions.proofs.batches import explain_in_batch
from stream_engine.questions.proofs.causes import explain_change
from stream_engine.questions.proofs.claims import ENDINGS
from stream_engine.questions.proofs.proving import prove_record
from stream_engine.questions.queries import rows
from stream_engine.questions.queries.rows import with_columns
from stream_engine.questions.view import View

__all__ = ["ENDINGS", "Budget", "Inspector", "explain_alone", "explain_change", "explain_in_batch", "with_columns"]


class Inspector:
    """Each question has the whole budget."""

    def __init__(self, engine: GraphEngine, times: TimeFormat, budget: Budget | None = None) -> None:
        self._engine, self._times, self._budget = engine, times, budget or Budget()

    def explain(self, record: Mapping[str, Any]) -> Json:
        """A proof of a record, or of just its `fact`, on the graph as it now stands."""
        proof: Json = msgspec.to_builtins(prove_record(self._view(), record))
        return proof

    def query(self, text: str, parameters: Mapping[str, object] | None = None) -> Json:
        """The rows are dicts already, and may be many, so they are not copied."""
        return msgspec.structs.asdict(rows.query(self._view(), text, parameters))

    def _view(self) -> View:
        return View(self._engine, self._times, self._budget)


def explain_alone(record: Mapping[str, Any], times: TimeFormat) -> Json:
    """A raised alert, by its own evidence and with no graph."""
    return {"proof": Inspector(GraphEngine(RuleSet()), times).explain(record), "as_of": record.get("batch")}
