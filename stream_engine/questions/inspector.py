"""Questions to an engine between its batches: why a record holds, what matches a pattern, what is around a node.

Answers are ready for JSON. Asking never changes what the engine reports later.
"""

from collections.abc import Mapping
from typing import Any

from stream_engine.core.engine import GraphEngine
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.questions.budget import Budget
from stream_engine.questions.facts import Json
from stream_engine.questions.proofs.batches import explain_in_batch
from stream_engine.questions.proofs.causes import explain_change, stop_forgetting
from stream_engine.questions.proofs.claims import ENDINGS, read_claim
from stream_engine.questions.proofs.proving import prove
from stream_engine.questions.queries import nodes, patterns
from stream_engine.questions.view import View

__all__ = ["ENDINGS", "Budget", "Inspector", "explain_change", "explain_in_batch", "stop_forgetting"]


class Inspector:
    """Each question has the whole budget."""

    def __init__(self, engine: GraphEngine, times: TimeFormat, budget: Budget | None = None) -> None:
        self._engine, self._times, self._budget = engine, times, budget or Budget()

    def explain(self, record: Mapping[str, Any]) -> Json:
        """A proof of a record, or of just its `fact`, on the graph as it now stands."""
        view = self._view()
        return prove(view, read_claim(view, record))

    def query(self, text: str) -> Json:
        return patterns.query(self._view(), text)

    def draft(self, text: str) -> Json:
        return patterns.draft(self._view(), text)

    def search(self, text: str) -> Json:
        return nodes.search(self._view(), text)

    def neighbourhood(self, node: str) -> Json:
        return nodes.neighbourhood(self._view(), node)

    def _view(self) -> View:
        return View(self._engine, self._times, self._budget)
