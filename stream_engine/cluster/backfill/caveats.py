"""What in a history makes its predictions depend on the batches, so that a backfill may differ from a stream."""

from collections.abc import Iterator

import numpy as np

from stream_engine.arrays import TIMELESS, Bools
from stream_engine.cluster.backfill.needs import has_lone_nodes, relations_read
from stream_engine.cluster.backfill.slicing import SliceableHistory
from stream_engine.formats.messages.columns import to_rows
from stream_engine.formats.messages.updates import DELETE_EDGE, DELETE_NODE, TICK, Updates
from stream_engine.language.syntax import Call
from stream_engine.language.traversal import find


def caveats(history: SliceableHistory) -> Iterator[str]:
    """Each is a phrase that names one cause."""
    updates, rules = history.updates, history.rules
    is_delete = np.isin(updates.op, (DELETE_EDGE, DELETE_NODE))
    in_stream = np.maximum.accumulate(history.is_event | (updates.op == TICK))
    watermark_before_ms = np.concatenate(([TIMELESS], history.watermarks_ms[:-1]))
    yield from _counted(is_delete & in_stream, "deletes")
    yield from _counted(history.is_needed & (updates.t_ms < watermark_before_ms), "late events")
    yield from _counted(
        ~is_delete & in_stream & (updates.t_ms == TIMELESS), "node or timeless updates among the events"
    )
    if history.reads_node_labels and (node := _relabelled(updates)):
        yield f"an event that changes the label of `{node}`"
    for keep in rules.keeps:
        if history.events_of({keep.label}).any():
            yield f"KEEP :{keep.label}"
    for rule in rules.deduce_rules:
        if history.events_of({name for kind, name in relations_read(rule, rules) if kind == "label"}).any():
            yield f"facts that rule `{rule.name}` deduces from events"
    if any(call.function == "now" for call in find(rules.rules, Call)):
        yield "facts that depend on `now()`"
    if has_lone_nodes(rules):
        yield "a rule that matches a node with no edge"


def _counted(rows: Bools, what: str) -> Iterator[str]:
    if count := np.count_nonzero(rows):
        yield f"{what} ({count:,})"


def _relabelled(updates: Updates) -> str | None:
    """A node to which an event gives another label than it had, or its first one after it was in the graph."""
    labels: dict[str | None, str | None] = {}
    for _, src, _, dst, t_ms, _, src_label, dst_label, _ in to_rows(updates):
        for node, label in ((src, src_label), (dst, dst_label)):
            if label is not None and labels.get(node, label) != label and t_ms != TIMELESS:
                return node
            labels[node] = label or labels.get(node)
    return None
