"""What each PREDICT rule would have predicted in a test period, and how much of it came true."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from stream_engine.arrays import TIMELESS, Bools, Ints, concat, contains, distinct, distinct_rows, pack, where
from stream_engine.core.engine import ModelLoader
from stream_engine.formats.messages.columns import concatenate, take
from stream_engine.formats.messages.updates import INSERT_EDGE, INSERT_NODE, TICK, Updates, is_event
from stream_engine.language.lowering import lowered
from stream_engine.language.syntax import Attribute, Call, Link, PredictRule, RuleSet, SameEntity
from stream_engine.language.timing import horizon_ms
from stream_engine.language.traversal import find, patterns
from stream_engine.learning.evaluation.ranking import ProgressReport, Queries, queries_of
from stream_engine.learning.forecasting.history import History
from stream_engine.learning.forecasting.intervals import Interval, wilson
from stream_engine.learning.forecasting.profiles import Profiles
from stream_engine.learning.forecasting.rehearsal import RecordReader, Stream, engine_for, tick

_BATCH_SIZE = 2000
_STATUSES = ("retracted", "open", "expired", "fulfilled")


@dataclass(frozen=True)
class Report:
    """A rule's record. `predictions` were triggered in the test period and sealed by its end; `pending` were not.

    `recall` is the share of the test's events of the predicted label that some prediction foresaw. `lead_time_s` is
    the median time from trigger to event. A figure is `None` where there is nothing to measure.
    """

    rule: str
    predictions: int
    fulfilled: int
    pending: int
    confidence: float | None
    precision: float | None
    precision_interval: Interval
    recall: float | None
    lead_time_s: float | None
    reads_without_history: bool
    """Whether it reads attributes, timeless edges or deduced facts, which a trigger may see before they were true."""


def cut_windows(rules: RuleSet, within_ms: int) -> RuleSet:
    """The rules with no PREDICT window past `within_ms`, each with its confidence up to there.

    A rule whose window starts later is left out.
    """
    kept = [rule for rule in rules.predict_rules if rule.low_ms <= within_ms]
    shares = Profiles(kept).share_by(np.arange(len(kept)), np.full(len(kept), within_ms)).tolist()
    cut = [
        replace(rule, high_ms=within_ms, profile=(), confidence=rule.confidence and round(rule.confidence * share, 4))
        if rule.high_ms > within_ms
        else rule
        for rule, share in zip(kept, shares, strict=True)
    ]
    return replace(rules, rules=(*rules.deduce_rules, *cut), text="")


def backtest(
    rules: RuleSet,
    history: Updates,
    test: Updates,
    *,
    load_model: ModelLoader | None = None,
    progress: ProgressReport | None = None,
) -> list[Report]:
    """Run the engine over both inputs in order of time. The test period runs from the first test event to the end."""
    events, whole, tested = take(test, where(is_event(test))), concatenate([history, test]), rules.predict_rules
    if not tested:
        return []
    start_ms, end_ms = int(events.t_ms.min()), int(whole.t_ms[is_event(whole) | (whole.op == TICK)].max())
    inserts = np.isin(whole.op, (INSERT_EDGE, INSERT_NODE))
    stream, everything = Stream.of(whole), History.of(take(whole, where(inserts)))
    records = RecordReader({rule.name: number for number, rule in enumerate(tested)}, everything)
    engine = engine_for(rules, tested, start_ms, load_model)
    parts = [
        (*records.columns(block), np.full(block.size, _STATUSES.index(block.status)))
        for results in map(engine.apply, _batches(stream, end_ms, progress))
        for block in results.blocks
        if block.prediction
    ]
    rule, src, dst, at_ms, status = (concat([part[field] for part in parts]) for field in range(5))
    last = distinct_rows([rule, src, dst, at_ms], [-np.arange(len(rule))])
    last = last[status[last] != _STATUSES.index("retracted")]
    bounds = rule[last].searchsorted(np.arange(len(tested) + 1)).tolist()
    judge = _Judge(rules, everything, queries_of(events, everything.graph), start_ms, end_ms)
    return [
        judge.report(tested_rule, *(column[last[start:stop]] for column in (src, dst, at_ms, status)))
        for tested_rule, (start, stop) in zip(tested, pairwise(bounds), strict=True)
    ]


def _batches(stream: Stream, end_ms: int, progress: ProgressReport | None) -> Iterator[Updates]:
    """Events give the same outcomes in any batches. Other updates must meet the watermark of their own time."""
    size, events = len(stream.updates), is_event(stream.updates)
    full = stream.made_ms.searchsorted(stream.made_ms[::_BATCH_SIZE])
    kind_changes = where(events[1:] != events[:-1]) + 1
    for start, stop in pairwise(distinct(np.r_[0, full, kind_changes, size]).tolist()):
        yield stream.rows(start, stop)
        if progress:
            progress(stop, size)
    yield tick(end_ms + 1)


class _Judge:
    def __init__(self, rules: RuleSet, history: History, events: Queries, start_ms: int, end_ms: int) -> None:
        self._history, self._start_ms, self._end_ms = history, start_ms, end_ms
        self._test_events = np.bincount(events.role, minlength=history.role_count)
        tested = history.is_distinct & _are_among(history, events)
        self._tested = history.timeline(history.link, tested)
        written = (head.conclusion.relation for rule in rules.deduce_rules for head in lowered(rule).heads)
        deduced = {made.name for made in written if made and made.kind == "label"}
        self._timeless = deduced.union(map(history.label_of, distinct(history.role[history.t_ms == TIMELESS]).tolist()))

    def report(self, rule: PredictRule, src: Ints, dst: Ints, at_ms: Ints, status: Ints) -> Report:
        in_period = at_ms >= self._start_ms
        sealed = in_period & (at_ms + horizon_ms(rule) <= self._end_ms)
        came_true = sealed & (status == _STATUSES.index("fulfilled"))
        predictions, fulfilled = int(sealed.sum()), int(came_true.sum())
        recall = lead_time_s = None
        if isinstance(rule.head, Link) and not rule.head.model:
            history, role = self._history, self._history.role_of(rule.head.label)
            row, links = history.links_between(src, dst)
            row, links = row[history.role[links] == role], links[history.role[links] == role]
            window = at_ms[row] + rule.low_ms, at_ms[row] + rule.high_ms
            if events := int(self._test_events[role]):
                recall = round(len(distinct(self._tested.between(history.link[links], *window).step)) / events, 4)
            true = came_true[row]
            found, first_ms = history.next_on_link(links[true], window[0][true])
            if len(found):
                lead_time_s = float(np.median(first_ms - at_ms[row[true][found]])) / 1000
        return Report(
            rule.name,
            predictions,
            fulfilled,
            pending=int(in_period.sum()) - predictions,
            confidence=rule.confidence,
            precision=round(fulfilled / predictions, 4) if predictions else None,
            precision_interval=Interval(*(round(bound, 4) for bound in wilson(fulfilled, predictions))),
            recall=recall,
            lead_time_s=lead_time_s,
            reads_without_history=_reads_without_history(rule, self._timeless),
        )


def _are_among(history: History, events: Queries) -> Bools:
    """Which steps are those of the events."""
    ours, theirs = (history.t_ms, history.role, history.node, history.other), events
    keys = pack([np.r_[left, right] for left, right in zip(ours, theirs, strict=True)])
    return contains(np.sort(keys[len(history.node) :]), keys[: len(history.node)])


def _reads_without_history(rule: PredictRule, timeless: set[str]) -> bool:
    edges = [edge for part in patterns(rule.pattern) for edge in part.edges]
    unbounded = (edge for edge in edges[1:] if edge.window is None or edge.window.low_ms is None)
    if any(timeless.intersection(edge.labels or timeless) for edge in unbounded):
        return True
    if any(find(rule, SameEntity)) or any(call.function == "entity" for call in find(rule, Call)):
        return True
    of_edges = {edge.var for edge in edges}
    return any(item.name != "id" and item.var not in of_edges for item in find(rule.pattern, Attribute))
