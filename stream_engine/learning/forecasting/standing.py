"""The predictions that stand at some moment for one node and role, and a table that holds the engine's."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from stream_engine.arrays import NO_ROWS, Ints, concat
from stream_engine.language.syntax import Link, PredictRule, RuleSet
from stream_engine.learning.forecasting.history import History
from stream_engine.questions.projections import reverse


def link_rules(rules: RuleSet) -> list[PredictRule]:
    """The rules that predict events of links. Forecasts number rules by their place in this list."""
    return [rule for rule in rules.predict_rules if isinstance(rule.head, Link) and not rule.head.model]


def head_label(rule: PredictRule) -> str:
    assert isinstance(rule.head, Link)
    return rule.head.label


def predicting(rules: RuleSet, labels: Collection[str]) -> RuleSet:
    """The rules less the PREDICT rules for anything but links of those labels."""
    chosen = (rule for rule in link_rules(rules) if head_label(rule) in labels)
    return replace(rules, rules=(*rules.deduce_rules, *chosen), text="")


class Standing(NamedTuple):
    """Predictions of a link to `other`, fulfilled or not. Some may be past their windows."""

    rule: Ints
    other: Ints
    at_ms: Ints


def joined(parts: Sequence[Standing]) -> Standing:
    return Standing(*(concat(column) for column in zip(*parts, strict=True))) if parts else Standing(*[NO_ROWS] * 3)


class StandingSource(Protocol):
    def standing(self, node: int, role: int, now_ms: int) -> Standing:
        """What follows from the events before `now_ms`."""
        ...


class PredictionSpans(NamedTuple):
    """Predictions, each with the moments from which and until which it stood."""

    rule: Ints
    src: Ints
    dst: Ints
    at_ms: Ints
    from_ms: Ints
    until_ms: Ints


class Recorded:
    """A source that answers from predictions which the engine has made."""

    def __init__(self, issued: PredictionSpans, rules: Sequence[PredictRule], history: History) -> None:
        role = np.array([history.role_of(head_label(rule)) for rule in rules], np.int64)[issued.rule]
        slots = np.r_[history.slot(issued.src, role), history.slot(issued.dst, reverse(role))]
        self._history, self._issued = history, issued
        self._order = slots.argsort(kind="stable")
        self._slots = slots[self._order]

    def standing(self, node: int, role: int, now_ms: int) -> Standing:
        issued, slot = self._issued, self._history.slot(node, role)[0]
        rows = self._order[self._slots.searchsorted(slot) : self._slots.searchsorted(slot, "right")]
        rows = rows % max(len(issued.rule), 1)
        rows = rows[(issued.from_ms[rows] <= now_ms) & (now_ms < issued.until_ms[rows])]
        return Standing(issued.rule[rows], issued.src[rows] + issued.dst[rows] - node, issued.at_ms[rows])
