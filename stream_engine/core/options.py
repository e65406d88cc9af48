"""What an engine is told besides its rules."""

from dataclasses import dataclass, field

from stream_engine.core.matching.finding import ROW_BUDGET
from stream_engine.core.prediction.shares import Share


@dataclass(frozen=True)
class Limits:
    max_results: int = 50_000_000
    """The most facts, violations and predictions that the rules may add in one batch."""
    max_facts: int = 100_000_000
    """The most deduced facts, and the most unsealed predictions, that a graph may hold."""
    row_budget: int = ROW_BUDGET
    """A join is made in pieces of so many rows, and a model is asked about so many pairs at most."""


@dataclass(frozen=True)
class Options:
    graph: str = "default"
    lateness_ms: int = 0
    history_ms: int = 7 * 86_400_000
    limits: Limits = field(default_factory=Limits)
    share: Share = field(default_factory=Share)
