"""Keep memory in step with what rules can still reach: forget old events, close gaps, reclaim symbols."""

import numpy as np

from stream_engine.arrays import TIMELESS, Bools, Ints, concat, mask_of
from stream_engine.core.store.graph import Graph
from stream_engine.core.store.symbols import Symbols
from stream_engine.core.store.table import Table
from stream_engine.language.timing import Retention

_NO_END = 2**60


class Housekeeper:
    """Each chore passes over everything, so it waits until its part has grown by a quarter, and by `slack`.

    When events are forgotten and names reclaimed shows in later results, if only in their order. So `sizes`, the
    size of each part after its last chore, belongs in a snapshot.
    """

    def __init__(self, graph: Graph, slack: int, sizes: dict[str, int]) -> None:
        self._graph, self._slack, self.sizes = graph, slack, sizes

    def end_batch(self, needs: Retention, watermark_ms: int, history_ms: int, predictions: Table) -> None:
        graph = self._graph
        for table in (*graph.tables.values(), predictions):
            table.end_batch(self._slack)
        if self._is_due("edges", len(graph.edges)):
            self._forget(needs, watermark_ms, history_ms)
            graph.edges.end_batch(self._slack)
            self.sizes["edges"] = len(graph.edges)
        if self._is_due("names", len(graph.names)):
            in_graph = (graph.nodes.label >= 0).nonzero()[0]
            self._sweep("names", graph.names, [in_graph, *predictions.take(predictions.rows(), "src", "dst")])
        if self._is_due("values", len(graph.values)):
            columns = (table.take(table.rows(), "label", "dst") for table in (graph.attributes, graph.facts))
            self._sweep("values", graph.values, [dst[graph.is_attribute(label)] for label, dst in columns])
            graph.drop_payload_values()
        if self._is_due("attrs", len(graph.payloads)):
            self._sweep("attrs", graph.payloads, graph.edges.take(graph.edges.rows(), "attrs"))
            graph.drop_payload_values()
        if self._is_due("ids", len(graph.ids)):
            self._sweep("ids", graph.ids, graph.edges.take(graph.edges.rows(), "id"))

    def _is_due(self, part: str, size: int) -> bool:
        return size > self.sizes.get(part, 0) * 5 // 4 + self._slack

    def _forget(self, needs: Retention, watermark_ms: int, history_ms: int) -> None:
        graph = self._graph
        if None in needs.forever:
            return
        spans_ms = np.full(len(graph.labels.names), max(history_ms, needs.spans_ms.get(None, 0)))
        for label, span_ms in (needs.spans_ms | dict.fromkeys(needs.forever, _NO_END)).items():
            if label is not None:
                spans_ms[graph.labels.code(label)] = max(spans_ms[graph.labels.code(label)], span_ms)
        if (spans_ms[graph.edges.labels()] == _NO_END).all():
            return
        rows = graph.edges.rows()
        label_codes, t = graph.edges.take(rows, "label", "t")
        rows = rows[(t != TIMELESS) & (t < watermark_ms - spans_ms.take(label_codes))]
        if needs.lone_nodes:
            src, dst = graph.edges.take(rows, "src", "dst")
            rows = rows[~self._could_be_missed(src, needs) & ~self._could_be_missed(dst, needs)]
        ends = concat(graph.edges.take(rows, "src", "dst"))
        graph.edges.bury(rows)
        graph.nodes.count_ends(ends, -1)
        graph.nodes.settle(ends)
        graph.nodes.end_step()

    def _could_be_missed(self, codes: Ints, needs: Retention) -> Bools:
        """The nodes that only edges keep in the graph, and that a rule matches with no edge."""
        nodes, labels = self._graph.nodes, self._graph.node_labels
        matched = None in needs.lone_nodes or np.isin(nodes.label[codes], [*map(labels.code, needs.lone_nodes)])
        return ~nodes.declared[codes] & matched

    def _sweep(self, part: str, symbols: Symbols, used: list[Ints]) -> None:
        symbols.sweep(mask_of(concat(used), len(symbols.names)))
        self.sizes[part] = len(symbols)
