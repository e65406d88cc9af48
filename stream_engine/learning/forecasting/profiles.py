"""How the confidence of rules builds up over their windows."""

from collections.abc import Sequence

import numpy as np

from stream_engine.arrays import FOREVER, Floats, Ints, distinct, run_starts, where
from stream_engine.language.syntax import PredictRule


class Profiles:
    """For each rule, the share of its confidence that falls by a given age of the prediction.

    The share rises evenly from the start of the window to each `BY`, or to the window's end if there is none. A rule
    that states no confidence ranks as if it were one half.
    """

    def __init__(self, rules: Sequence[PredictRule]) -> None:
        self.confidence: Floats = np.array([0.5 if rule.confidence is None else rule.confidence for rule in rules])
        pieces = [(index, *piece) for index, rule in enumerate(rules) for piece in _pieces(rule)]
        rule_of, ends_ms = (np.array([piece[field] for piece in pieces], np.int64) for field in (0, 1))
        self._shares, self._slopes = (np.array([piece[field] for piece in pieces], np.float64) for field in (2, 3))
        firsts = where(run_starts(rule_of))
        self.first_span_ms: Ints = ends_ms[firsts + 1] - ends_ms[firsts]
        """From the start of each rule's window to its first `BY`, or to its end."""
        self._ends_ms, self._grid = ends_ms, distinct(ends_ms)
        self._keys = rule_of * len(self._grid) + self._grid.searchsorted(ends_ms)

    def share_by(self, rule: Ints, age_ms: Ints) -> Floats:
        piece = self._piece(rule, age_ms)
        return self._shares[piece] - self._slopes[piece] * (self._ends_ms[piece] - age_ms)

    def chances(
        self, rule: Ints, at_ms: Ints, now_ms: int, during: tuple[int, int], confidence: Floats | None = None
    ) -> Floats:
        """The chance that predictions triggered at `at_ms` come true `during` closed bounds, if not before `now_ms`."""
        start_ms, stop_ms = during
        if now_ms == start_ms == stop_ms:  # A difference would lose most digits of so small a share.
            piece = self._piece(rule, now_ms - at_ms)
            inside = self._slopes[piece]
            passed = self._shares[piece] - inside * (self._ends_ms[piece] - (now_ms - 1 - at_ms))
        else:
            inside = self.share_by(rule, stop_ms - at_ms) - self.share_by(rule, start_ms - 1 - at_ms)
            passed = self.share_by(rule, now_ms - 1 - at_ms)
        confidence = self.confidence[rule] if confidence is None else confidence
        return np.clip(confidence * inside / np.maximum(1 - confidence * passed, 1e-300), 0, 1)

    def _piece(self, rule: Ints, age_ms: Ints) -> Ints:
        return self._keys.searchsorted(rule * len(self._grid) + self._grid.searchsorted(np.minimum(age_ms, FOREVER)))


def _pieces(rule: PredictRule) -> list[tuple[int, float, float]]:
    """Straight pieces that cover all ages: each one's last age, its share there, and its slope."""
    pieces = [(rule.low_ms - 1, 0.0, 0.0)]
    total = rule.confidence or 0.0
    for end_ms, share in [(ms, value / total) for ms, value in rule.profile if total] or [(rule.high_ms, 1.0)]:
        start_ms, before, _ = pieces[-1]
        pieces.append((end_ms, share, (share - before) / (end_ms - start_ms)))
    return [*pieces, (FOREVER, 1.0, 0.0)]
