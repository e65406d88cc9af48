"""All the DEDUCE rules of one graph."""

from collections.abc import Iterator

import numpy as np

from stream_engine.arrays import TIMELESS, Ints, contains, where
from stream_engine.core.deduction import associations
from stream_engine.core.deduction.derivations import Facts, derivations
from stream_engine.core.deduction.incdeduce import Derived, Log, Stratum
from stream_engine.core.deduction.violations import Bindings, Denial, raised_conflicts, update_conflicts
from stream_engine.core.matching.changes import Delta
from stream_engine.core.matching.clauses import Clause, Context
from stream_engine.core.store.graph import OUT, attribute_label
from stream_engine.core.store.snapshots import Snapshot
from stream_engine.core.store.symbols import NONE
from stream_engine.core.store.table import NOW
from stream_engine.formats.messages.results import Block
from stream_engine.language.strata import strata
from stream_engine.language.syntax import Deny, RuleSet


class Deducer:
    """Keeps the graph's facts up to date. Unless it `reports`, it does only that."""

    def __init__(self, context: Context, rules: RuleSet, *, reports: bool) -> None:
        self._graph, self._reports, self._log = context.graph, reports, Log()
        layers = [
            ([*sorted(s.labels), *map(attribute_label, sorted(s.attributes))], s.recursive) for s in strata(rules)
        ]
        stratum_of = {label: i for i, (labels, _) in enumerate(layers) for label in labels}
        clauses = derivations(context, rules.deduce_rules, stratum_of)
        self.strata = [
            Stratum(context, clauses[i], self._graph.labels.intern_all(labels), recursive, self._log)
            for i, (labels, recursive) in enumerate(layers)
        ]
        self._deduced = np.sort(self._graph.labels.intern_all(list(stratum_of)))
        self.denials = [Denial(context, rule) for rule in rules.deduce_rules if reports and Deny() in rule.heads]
        self.conflicts: Bindings = set()
        self.clauses: list[Clause] = [clause for part in clauses.values() for clause in part]
        self.clauses += [denial.clause for denial in self.denials]
        self._dropped: list[Denial] = []

    def update(self) -> Delta:
        """Follow this step's changes to the given graph. Return those, with the changes to the facts."""
        uncovered = self._yield_to_given() if self.strata else None
        delta = Delta.of_step(self._graph)
        for stratum in self.strata:
            stratum.update(delta, uncovered)
            delta = delta.with_facts()
        for denial in self.denials:
            denial.update(delta)
        return delta

    def take_over(self, old: "Deducer") -> None:
        """Replace what other rules deduced by what these do, so that `report` gives the difference."""
        self._graph.facts.remove(self._graph.facts.rows())
        for stratum in self.strata:
            stratum.recompute()
        self.conflicts = old.conflicts
        former = {(denial.name, denial.variables): denial for denial in old.denials}
        for denial in self.denials:
            if same := former.pop((denial.name, denial.variables), None):
                denial.raised = same.raised
            denial.recompute()
        self._dropped = list(former.values())
        for denial in self._dropped:
            denial.clear()

    def report(self) -> list[Block]:
        """The net change of the batch, whose steps have ended."""
        graph, blocks = self._graph, list[Block]()
        if self._reports and len(graph.facts):
            links, attributes = associations.touched(graph)
            blocks += associations.report(graph, links, attributes, self._log, self._witnesses)
            if attributes:
                blocks += update_conflicts(graph, self.conflicts, attributes)
        for denial in self._dropped + self.denials:
            blocks += denial.report()
        self._log.clear()
        self._dropped = []
        return blocks

    def current(self) -> Iterator[Block]:
        graph = self._graph
        rows = graph.facts.rows()
        for part in self._witnesses(rows[graph.facts["shown"][rows] == associations.SHOWN]):
            yield associations.deduced(graph, part)
        if self.conflicts:
            yield raised_conflicts(graph, *np.array(sorted(self.conflicts), np.int32).T)
        for denial in self.denials:
            yield from denial.blocks("raised", denial.raised)

    def save(self, snapshot: Snapshot) -> None:
        for name, bindings in self._violations().items():
            snapshot.arrays[name] = np.array(list(bindings), np.int32)

    def load(self, snapshot: Snapshot) -> None:
        for name, bindings in self._violations().items():
            bindings.update(map(tuple, snapshot.arrays[name].tolist()))

    def _violations(self) -> dict[str, Bindings]:
        return {"conflicts": self.conflicts} | {f"denial.{i}": denial.raised for i, denial in enumerate(self.denials)}

    def _witnesses(self, rows: Ints) -> list[Derived]:
        if not len(rows):
            return []
        labels = self._graph.facts["label"].take(rows)
        return [part for stratum in self.strata for part in stratum.witnesses(rows[contains(stratum.labels, labels)])]

    def _yield_to_given(self) -> Facts | None:
        """A given occurrence without time and id is the deduced one too, so it takes the fact's place.

        Return the links of which such an occurrence was removed, as those may have to be deduced.
        """
        added, removed = map(self._plain_links, self._graph.edges.changes())
        if added:
            facts = self._graph.facts
            facts.remove(facts.lookup(OUT, added, len(added.src)).expand(NOW)[1])
        return removed

    def _plain_links(self, rows: Ints) -> Facts | None:
        edges = self._graph.edges
        rows = rows[where(contains(self._deduced, edges["label"].take(rows)))]
        if len(rows):
            rows = rows[(edges["t"].take(rows) == TIMELESS) & (edges["id"].take(rows) == NONE)]
        return Facts(*edges.take(rows, *OUT)) if len(rows) else None
