"""Which updates of a batch made a given fact come or go."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import astuple

import numpy as np

from stream_engine.arrays import TIMELESS, where
from stream_engine.formats.messages.columns import to_rows
from stream_engine.formats.messages.updates import (
    DELETE_EDGE,
    DELETE_NODE,
    INSERT_EDGE,
    INSERT_NODE,
    TICK,
    Row,
    Updates,
    is_event,
)
from stream_engine.questions.facts import Fact, Membership, Occurrence, Setting
from stream_engine.questions.proofs.differences import Differences, Sides
from stream_engine.questions.view import View


def effects_on(differences: Differences, updates: Updates, now_ms: int, sides: Sides) -> Iterator[tuple[int, str]]:
    """The rows of the updates that bear on a difference, each with what it does. A row may come more than once."""
    before, after = sides
    facts = dict(differences.given)
    for fact in differences.given:
        if isinstance(fact, Membership) and _may_have_left(fact, after):
            facts |= dict.fromkeys(_edges_of(fact.node, before))
    yield from _lapses(list(facts), updates, now_ms, sides)

    by_node: defaultdict[str | None, list[tuple[Fact, bool]]] = defaultdict(list)
    for fact in facts:
        stays = after.is_given(fact) or (isinstance(fact, Membership) and not _may_have_left(fact, after))
        for node in (fact.src, fact.dst) if isinstance(fact, Occurrence) else (fact.node,):
            by_node[node].append((fact, stays))
    for index, row in enumerate(to_rows(updates)):
        op, src, label, dst = row[:4]
        if label in differences.scored or (op == DELETE_NODE and differences.scored):
            yield index, "changes what a model reads"
        for fact, stays in (*by_node.get(src, ()), *by_node.get(dst, ())):
            if effect := _giving(row, fact) if stays and not isinstance(fact, Setting) else _taking(row, fact):
                yield index, effect


def _may_have_left(fact: Membership, after: View) -> bool:
    """A label goes with its node, or is replaced by another."""
    return not after.is_given(fact) and after.label_of(fact.node) is None


def _edges_of(node: str, view: View) -> Iterator[Occurrence]:
    """The edges that alone keep a node in the graph."""
    code = view.graph.node(node)
    if code is not None and not view.graph.is_declared(code):
        yield from map(view.edge, view.graph.edges_at(code, given=True).tolist())


def _giving(row: Row, fact: Fact) -> str | None:
    op, src, label, dst, t_ms, edge_id, src_label, dst_label, attrs = row
    match fact:
        case Occurrence() if op == INSERT_EDGE and (src, label, dst, t_ms, edge_id) == astuple(fact):
            return "gives the edge"
        case Setting() if op == INSERT_NODE and attrs and attrs.get(fact.attr) is not None:
            return f"sets `{fact.attr}`"
        case Membership(node, None) if op in (INSERT_EDGE, INSERT_NODE):
            return f"brings `{node}` into the graph"
        case Membership(node) if (src == node and src_label) or (dst == node and dst_label):
            return f"labels `{node}`"
    return None


def _taking(row: Row, fact: Fact) -> str | None:
    op, src, label, dst, t_ms, edge_id, _, _, attrs = row
    if op == DELETE_NODE:
        return "deletes the node, with its edges and attributes"
    match fact:
        case Occurrence() if op == DELETE_EDGE and (src, label, dst) == (fact.src, fact.label, fact.dst):
            return "deletes the edge" if t_ms in (TIMELESS, fact.t_ms) and edge_id in (None, fact.id) else None
        case Setting() if op == INSERT_NODE and attrs and fact.attr in attrs:
            return _giving(row, fact) or f"removes `{fact.attr}`"
    return None


def _lapses(facts: list[Fact], updates: Updates, now_ms: int, sides: Sides) -> Iterator[tuple[int, str]]:
    """The update that moved the watermark, if KEEP then deleted an event that matters."""
    before, after = (view.engine for view in sides)
    spans_ms = {keep.label: keep.span_ms for keep in before.rules.keeps}
    timed = where((updates.op == TICK) | (is_event(updates) & (updates.t_ms <= now_ms)))
    if not len(timed) or after.watermark_ms == before.watermark_ms:
        return
    allowed_ms = updates.t_ms[timed] - before.options.lateness_ms * (updates.op[timed] != TICK)
    reached_ms = np.maximum.accumulate(allowed_ms)
    for fact in facts:
        if isinstance(fact, Occurrence) and fact.t_ms != TIMELESS and fact.label in spans_ms:
            kept_until_ms = fact.t_ms + spans_ms[fact.label]
            if kept_until_ms < after.watermark_ms:
                passing = int(reached_ms.searchsorted(kept_until_ms, "right"))
                mover = timed[min(passing, len(timed) - 1)]
                yield int(mover), f"moves the watermark, so that KEEP deletes an event of `{fact.label}`"
