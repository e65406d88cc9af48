"""Which updates of a batch made a given fact come or go."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from stream_engine.arrays import FOREVER, TIMELESS, where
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
from stream_engine.language.atoms import ANY_LABEL, Relation
from stream_engine.questions.facts import Fact, Membership, Occurrence, Setting
from stream_engine.questions.proofs.differences import NODES, Differences, Sides
from stream_engine.questions.view import View

_DELETES_NODE = "deletes the node, with its edges and attributes"


def effects_on(differences: Differences, updates: Updates, now_ms: int, sides: Sides) -> Iterator[tuple[int, str]]:
    """The rows of the updates that bear on a difference, each with what it does. A row may come more than once."""
    before, after = sides
    facts = dict(differences.given)
    for fact in differences.given:
        if isinstance(fact, Membership) and _may_have_left(fact, after):
            facts |= dict.fromkeys(_edges_of(fact.node, before))
    yield from _movers(_moments(list(facts), differences, sides), updates, now_ms, sides)

    by_node: defaultdict[str | None, list[tuple[Fact, bool]]] = defaultdict(list)
    for fact in facts:
        stays = after.is_given(fact) or (isinstance(fact, Membership) and not _may_have_left(fact, after))
        for node in (fact.src, fact.dst) if isinstance(fact, Occurrence) else (fact.node,):
            by_node[node].append((fact, stays))
    for index, row in enumerate(to_rows(updates)):
        op, src, label, dst = row[:4]
        if label in differences.scored or (op == DELETE_NODE and differences.scored):
            yield index, "changes what a model reads"
        if _touches(row, differences.read):
            yield index, "changes what a cycle of MIN or MAX reads"
        for fact, stays in (*by_node.get(src, ()), *by_node.get(dst, ())):
            if isinstance(fact, Membership) and fact.label and not after.is_given(fact):
                if _repeats(row, fact):
                    continue
                if op == DELETE_NODE and fact.label != before.label_of(fact.node):
                    yield index, _DELETES_NODE  # A further label goes with its node, even if that comes back.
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
    op, attrs = row[0], row[-1]
    match fact:
        case Occurrence() if op == INSERT_EDGE and row[1:6] == (fact.src, fact.label, fact.dst, fact.t_ms, fact.id):
            return "gives the edge"
        case Setting() if op == INSERT_NODE and attrs and attrs.get(fact.attr) is not None:
            return f"sets `{fact.attr}`"
        case Membership(node, None) if op in (INSERT_EDGE, INSERT_NODE):
            return f"brings `{node}` into the graph"
        case Membership(node) if _labels(row, node):
            return f"labels `{node}`"
    return None


def _labels(row: Row, node: str) -> bool:
    """An update of a node has its further labels where one of an edge has the label of its target."""
    op, src, _, dst, _, _, src_label, dst_label, _ = row
    return (src == node and bool(src_label)) or ((src if op == INSERT_NODE else dst) == node and dst_label is not None)


def _repeats(row: Row, fact: Membership) -> bool:
    """Whether an edge's update gives a node this label and no other, which cannot be why it has lost that."""
    op, src, _, dst, _, _, src_label, dst_label, _ = row
    labels = {label for node, label in ((src, src_label), (dst, dst_label)) if node == fact.node and label}
    return op == INSERT_EDGE and labels == {fact.label}


def _taking(row: Row, fact: Fact) -> str | None:
    op, src, label, dst, t_ms, edge_id, _, _, attrs = row
    if op == DELETE_NODE:
        return _DELETES_NODE
    match fact:
        case Occurrence() if op == DELETE_EDGE and (src, label, dst) == (fact.src, fact.label, fact.dst):
            return "deletes the edge" if t_ms in (TIMELESS, fact.t_ms) and edge_id in (None, fact.id) else None
        case Membership(node, str()) if op == INSERT_NODE and _labels(row, node):
            return f"labels `{node}`"
        case Setting() if op == INSERT_NODE and attrs and fact.attr in attrs:
            return _giving(row, fact) or f"removes `{fact.attr}`"
    return None


def _touches(row: Row, read: set[Relation]) -> bool:
    op, label, attrs = row[0], row[2], row[-1]
    if op == TICK or not read:
        return False
    names = (
        [Relation("attribute", name) for name in attrs or ()]
        if op == INSERT_NODE
        else [Relation("label", label or ""), ANY_LABEL]
    )
    return op == DELETE_NODE or NODES in read or not read.isdisjoint(names)


def _moments(facts: list[Fact], differences: Differences, sides: Sides) -> dict[int, str]:
    """The times that matter, each with what happens when the watermark reaches it. `FOREVER` is its last move."""
    spans_ms = {keep.label: keep.span_ms for keep in sides.here.engine.rules.keeps}
    moments = {t_ms: f"`{text}` turns" for t_ms, text in differences.clocked.items()}
    for fact in facts:
        if isinstance(fact, Occurrence) and fact.t_ms != TIMELESS and fact.label in spans_ms:
            moments[fact.t_ms + spans_ms[fact.label] + 1] = f"KEEP deletes an event of `{fact.label}`"
    for label in spans_ms:
        if not differences.read.isdisjoint([Relation("label", label), ANY_LABEL, NODES]):
            moments[FOREVER] = f"KEEP may delete an event of `{label}`"
    return moments


def _movers(moments: dict[int, str], updates: Updates, now_ms: int, sides: Sides) -> Iterator[tuple[int, str]]:
    """The updates that moved the watermark to those times."""
    before, after = (view.engine for view in sides)
    timed = where((updates.op == TICK) | (is_event(updates) & (updates.t_ms <= now_ms)))
    if not len(timed) or after.watermark_ms == before.watermark_ms:
        return
    allowed_ms = updates.t_ms[timed] - before.options.lateness_ms * (updates.op[timed] != TICK)
    reached_ms = np.maximum.accumulate(allowed_ms)
    for t_ms, outcome in moments.items():
        if t_ms <= after.watermark_ms or t_ms == FOREVER:
            mover = timed[min(int(reached_ms.searchsorted(min(t_ms, after.watermark_ms))), len(timed) - 1)]
            yield int(mover), f"moves the watermark, so that {outcome}"
