"""Forecasting accuracy by the standard protocol: one step ahead, both directions, and a time-aware filter."""

from dataclasses import dataclass
from typing import Self

from stream_engine.arrays import Floats, distinct, where
from stream_engine.core.engine import ModelLoader
from stream_engine.formats.messages.columns import concatenate, take
from stream_engine.formats.messages.updates import Updates, is_event
from stream_engine.language.syntax import RuleSet
from stream_engine.learning.evaluation.ranking import ProgressReport, Queries, Scores, queries_of, rank_answers
from stream_engine.learning.forecasting.rehearsal import Stream, prepare_scorer
from stream_engine.learning.forecasting.scoring import EvidenceScorer


@dataclass(frozen=True)
class Evaluation:
    """The test events as `queries`, and a scorer that knows at each of them the history and the earlier ones."""

    scorer: EvidenceScorer
    queries: Queries

    @classmethod
    def of(
        cls,
        rules: RuleSet,
        history: Updates,
        test: Updates,
        *,
        background: bool = True,
        load_model: ModelLoader | None = None,
    ) -> Self:
        events, stream = take(test, where(is_event(test))), Stream.of(concatenate([history, test]))
        scorer = prepare_scorer(rules, stream, distinct(events.t_ms), background=background, load_model=load_model)
        return cls(scorer, queries_of(events, scorer.history.graph))

    def ranks(self, progress: ProgressReport | None = None, scores_of: Scores | None = None) -> Floats:
        """The rank of each query's answer among all nodes, by the scorer or by a baseline's `scores_of`."""
        history = self.scorer.history
        during = history.t_ms >= self.queries.t_ms.min()
        known = Queries(history.t_ms[during], history.role[during], history.node[during], history.other[during])
        return rank_answers(self.queries, known, history.is_node, scores_of or self.scorer.scores, progress)
