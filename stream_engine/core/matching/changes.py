"""What has changed in a graph, in the form in which it enters rules."""

from collections.abc import Mapping
from functools import cached_property

from stream_engine.arrays import NO_ROWS, Ints, distinct, greatest, grouped, least
from stream_engine.core.matching.predicates import Predicate
from stream_engine.core.store.graph import Graph, attribute_label
from stream_engine.core.store.nodes import ABSENT
from stream_engine.core.store.table import Table

GAIN, LOSS = 1, -1


class Rows:
    """Some rows of a table, sorted by label on demand."""

    def __init__(self, table: Table, rows: Ints) -> None:
        self.table, self.rows = table, rows

    @cached_property
    def by_label(self) -> tuple[Ints, Ints]:
        """The labels in order, and the rows in that order."""
        labels = self.table["label"].take(self.rows)
        order = labels.argsort(kind="stable")
        return labels.take(order), self.rows.take(order)

    def labelled(self, label: int) -> Ints:
        return self._groups.get(label, NO_ROWS)

    @cached_property
    def _groups(self) -> dict[int, Ints]:
        labels = self.table["label"].take(self.rows)
        if len(labels) and least(labels) == greatest(labels):
            return {int(labels[0]): self.rows}
        return grouped(labels, self.rows)


class Delta:
    """Rows added and removed: in one round of the chase, or with `whole_step`, in all of the step so far."""

    def __init__(self, graph: Graph, added: list[Rows], removed: list[Rows], *, whole_step: bool = False) -> None:
        self.graph, self.whole_step = graph, whole_step
        self._added = [rows for rows in added if len(rows.rows)]
        self._removed = [rows for rows in removed if len(rows.rows)]
        self._affected: dict[str, Ints] = {}

    @classmethod
    def of_step(cls, graph: Graph) -> "Delta":
        added, removed = graph.edges.changes()
        return cls(graph, [Rows(graph.edges, added)], [Rows(graph.edges, removed)], whole_step=True).with_facts()

    def with_facts(self) -> "Delta":
        """The same step, with the changes to the facts as they now are."""
        facts = self.graph.facts
        if not facts.has_changed:
            return self
        added, removed = (
            [*(rows for rows in side if rows.table is not facts), Rows(facts, changed)]
            for side, changed in zip((self._added, self._removed), facts.changes(), strict=True)
        )
        return Delta(self.graph, added, removed, whole_step=True)

    def rows(self, direction: int) -> list[Rows]:
        """The added rows for a positive direction, the removed for a negative one, and both for zero."""
        return self._added if direction > 0 else self._removed if direction < 0 else self._added + self._removed

    def revalued(self, attribute: str) -> Ints:
        """The nodes whose given value of an attribute has changed. A new node has no matches of old edges to change."""
        graph = self.graph
        nodes = graph.revalued.get(graph.labels.code(attribute_label(attribute))) if self.whole_step else None
        return NO_ROWS if nodes is None else nodes[graph.nodes.label_before.take(nodes) != ABSENT]

    def affected(self, name: str, models: Mapping[str, Predicate]) -> Ints:
        if not self.whole_step:
            return NO_ROWS
        if name not in self._affected:
            self._affected[name] = distinct(models[name].affected(self.graph))
        return self._affected[name]
