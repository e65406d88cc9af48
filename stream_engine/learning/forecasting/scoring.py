"""Ranks the nodes that a node may link to next. `forecast` and `evaluate` both rank by this."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from stream_engine.arrays import Floats
from stream_engine.language.syntax import Link, PredictRule
from stream_engine.learning.forecasting.background import Background, shares
from stream_engine.learning.forecasting.history import History
from stream_engine.learning.forecasting.profiles import Profiles
from stream_engine.learning.forecasting.standing import Standing, StandingSource, joined

# Chosen on validation data. docs/forecasts.md gives the formula.
CHANCE_POWER, NAMED_NODE_WEIGHT, MOST_FIRMNESS = 1.5, 0.2, 0.99
SAME_ROLE, ANY_ROLE, SECOND_HAND, POPULARITY = 0.7, 0.3, 0.4, 0.1
POPULARITY_POWER, POPULARITY_FLOOR = 0.25, 1e-4
USUAL_REPEAT_SHARE = 0.1


class EvidenceScorer:
    """Scores are shares of the evidence. They add up to one, or are all zero, and they are not probabilities."""

    def __init__(
        self,
        history: History,
        rules: Sequence[PredictRule],
        sources: Sequence[StandingSource],
        *,
        background: bool = True,
    ) -> None:
        self.history, self.rules, self.profiles = history, rules, Profiles(rules)
        self._sources, self._uses_background, self._background = sources, background, Background(history)
        self._weights = np.array([NAMED_NODE_WEIGHT if _names_a_node(rule) else 1.0 for rule in rules])
        self._of_role = lru_cache(maxsize=1)(self._read_role)

    def standing(self, node: int, role: int, now_ms: int) -> Standing:
        return joined([source.standing(node, role, now_ms) for source in self._sources])

    def scores(self, node: int, role: int, now_ms: int, during: tuple[int, int] | None = None) -> Floats:
        """A score for every node code, from the events before `now_ms`, for a link then or `during` later bounds."""
        by_rules, firmness = self._by_rules(self.standing(node, role, now_ms), now_ms, during or (now_ms, now_ms))
        if not self._uses_background:
            return by_rules
        background, (popularity, tilt, repeat_factor) = self._background, self._of_role(role, now_ms)
        partners = background.partners(node, now_ms)
        scores = by_rules / (1 - firmness) + ANY_ROLE * partners
        scores += SAME_ROLE * background.partners_in_role(node, role, now_ms)
        second_hand = background.partners_of_partners(node, partners, now_ms)
        # With no overlap they are another kind of node: users, where films are asked for. `@` would wake the threads
        # of BLAS for each query, and they spin while they wait for the next.
        if np.einsum("i,i", second_hand, popularity):
            scores += SECOND_HAND * second_hand
        scores = shares(scores * tilt) + POPULARITY * popularity
        if repeat_factor < 1:
            scores[background.linked(node, role, now_ms)] *= repeat_factor
        return shares(scores)

    def _by_rules(self, standing: Standing, now_ms: int, during: tuple[int, int]) -> tuple[Floats, float]:
        """Each node's share of what the rules say, and the chance of their firmest prediction in the near future."""
        rule, other, at_ms = standing
        chances = self.profiles.chances(rule, at_ms, now_ms, during)
        spans = np.maximum(self.profiles.first_span_ms[rule] / (during[1] - during[0] + 1), 1)
        votes = shares(self._weights[rule] * chances**CHANCE_POWER)
        by_rules = np.bincount(other, votes, self.history.node_count).astype(np.float64, copy=False)
        return by_rules, min(float((chances * spans).max(initial=0)), MOST_FIRMNESS)

    def _read_role(self, role: int, now_ms: int) -> tuple[Floats, Floats, float]:
        """What is the same for all nodes: popularity, the factor it gives, and the factor for a link made before."""
        popularity = self._background.popularity(role, now_ms)
        repeat_factor = min(1.0, self._background.repeat_share(role, now_ms) / USUAL_REPEAT_SHARE) ** 2
        return popularity, (popularity + POPULARITY_FLOOR) ** POPULARITY_POWER, repeat_factor


def _names_a_node(rule: PredictRule) -> bool:
    """Whether an end of the head is on no edge. Such rules come in crowds that all say much the same."""
    assert isinstance(rule.head, Link)
    joined_nodes = {var for edge in rule.pattern.edges for var in (edge.src, edge.dst)}
    return not joined_nodes.issuperset((rule.head.src, rule.head.dst))
