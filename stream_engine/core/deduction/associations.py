"""Which deduced facts are reported as associations, and the records of how that changed in a batch."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from stream_engine.arrays import Bools, Ints, concat, distinct, distinct_rows, where
from stream_engine.core.deduction.incdeduce import Derived, Log
from stream_engine.core.store.graph import OUT, Graph, attribute_name
from stream_engine.core.store.symbols import NONE
from stream_engine.core.store.table import ANY, NOW
from stream_engine.formats.messages import results
from stream_engine.formats.messages.results import AttributeFacts, Block, Deduced, Invalidated, LinkFacts, Matches

HIDDEN, SHOWN, _ANNOUNCING = 0, 1, 2
"""The values of the facts' column `shown`."""


class Attributes(NamedTuple):
    """Attributes of nodes, each with its given value and all its assertions, standing or just removed."""

    label: Ints
    node: Ints
    given: Ints
    owner: Ints
    """For each assertion, which attribute it is of."""
    rows: Ints
    value: Ints
    alive: Bools

    @classmethod
    def of(cls, graph: Graph, label: Ints, node: Ints) -> "Attributes":
        owner, rows = graph.facts.lookup(OUT, (label, node), len(node)).expand(ANY)
        value, state = graph.facts.take(rows, "dst", "state")
        return cls(label, node, graph.given_values(label, node), owner, rows, value, state & NOW != 0)

    def tally(self, assertions: Bools) -> Ints:
        return np.bincount(self.owner[assertions], minlength=len(self.node))


def touched(graph: Graph) -> tuple[Ints, Attributes | None]:
    """The rows of the deduced links, and the asserted attributes, whose standing this batch may have changed."""
    facts, rows = graph.facts, graph.facts.touched()
    of_attribute = graph.is_attribute(facts["label"].take(rows))
    asserted = rows[of_attribute]
    links = rows[~of_attribute] if len(asserted) else rows
    given = _with_facts(graph, "edges")
    if len(given):
        links = distinct(concat([links, facts.lookup(OUT, graph.edges.take(given, *OUT), len(given)).expand(ANY)[1]]))
    given = _with_facts(graph, "attributes")
    label, node = (concat([facts[name].take(asserted), graph.attributes[name].take(given)]) for name in OUT[:2])
    first = distinct_rows([label, node])
    return links, Attributes.of(graph, label[first], node[first]) if len(first) else None


def _with_facts(graph: Graph, name: str) -> Ints:
    """The rows that this batch touched in a table, of labels that have facts."""
    rows = graph.tables[name].touched()
    return rows[graph.facts.has_labels(graph.tables[name]["label"].take(rows))]


def report(
    graph: Graph, links: Ints, attributes: Attributes | None, log: Log, witnesses: Callable[[Ints], list[Derived]]
) -> Iterator[Block]:
    """Invalidations, and then deductions."""
    shown, announcing = graph.facts["shown"], []
    for rows, stands, replaced in _standings(graph, links, attributes):
        was_shown = shown.take(rows) == SHOWN
        ended = where(was_shown & ~stands)
        shown[rows[ended]] = HIDDEN
        for superseded in (False, True) if len(ended) else ():
            if len(part := rows[ended[replaced[ended] == superseded]]):
                facts = _facts(graph, part[_order(graph, part)])
                yield Invalidated(facts, "superseded" if superseded else "unsupported")
        announcing.append(rows[stands & ~was_shown])
    rows = concat(announcing)
    if not len(rows):
        return
    shown[rows] = _ANNOUNCING
    doubted = concat(log.doubted)
    shown[doubted[shown[doubted] == _ANNOUNCING]] = HIDDEN
    for clause, logged, matches in log.derived:
        if len(new := where(shown.take(logged) == _ANNOUNCING)):
            part = Derived(clause, logged, matches)
            yield deduced(graph, part if len(new) == len(logged) else Derived(clause, logged[new], matches.take(new)))
            shown[logged[new]] = SHOWN
    rows = rows[shown.take(rows) != SHOWN]
    shown[rows] = SHOWN
    yield from (deduced(graph, part) for part in witnesses(np.sort(rows)))


def _standings(graph: Graph, links: Ints, attributes: Attributes | None) -> Iterator[tuple[Ints, Bools, Bools]]:
    """Facts, whether each is an association now, and whether given data or a real value has its place."""
    if len(links):
        given = np.zeros(len(links), np.bool_)
        rivalled = where(graph.edges.has_labels(graph.facts["label"].take(links)))
        label, src, dst = graph.facts.take(links[rivalled], *OUT)
        given[rivalled] = graph.is_given(label, src, dst)
        yield links, (graph.facts["state"].take(links) & NOW != 0) & ~given, given
    if attributes:
        has_value = attributes.tally(attributes.alive & (attributes.value != NONE)) > 0
        replaced = (attributes.given[attributes.owner] != NONE) | (
            (attributes.value == NONE) & has_value[attributes.owner]
        )
        yield attributes.rows, attributes.alive & ~replaced, replaced


def deduced(graph: Graph, part: Derived) -> Deduced:
    clause, rows, matches = part
    if _are_attributes(graph, rows):
        order = _order(graph, rows)
        rows, matches = rows[order], matches.take(order)
    variables = clause.shape.witness
    match = Matches(variables, [matches[var] for var in variables])
    return Deduced(_facts(graph, rows), clause.members(matches), clause.names, match)


def _are_attributes(graph: Graph, rows: Ints) -> bool:
    return attribute_name(graph.labels.names[graph.facts["label"][rows[0]]]) is not None


def _order(graph: Graph, rows: Ints) -> Ints:
    """An order for the records of facts that does not depend on the codes of values."""
    if not _are_attributes(graph, rows):
        return np.arange(len(rows))
    label, node, value = graph.facts.take(rows, *OUT)
    keys = list(zip(label.tolist(), node.tolist(), map(repr, graph.values.decode(value)), strict=True))
    return np.array(sorted(range(len(rows)), key=keys.__getitem__))


def _facts(graph: Graph, rows: Ints) -> results.Facts:
    label, src, dst = graph.facts.take(rows, *OUT)
    if _are_attributes(graph, rows):
        return AttributeFacts(src, graph.attribute_names(label), graph.values.decode(dst))
    return LinkFacts(src, label, dst, graph.labels.names)
