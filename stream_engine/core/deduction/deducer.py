"""All the DEDUCE rules of one graph, as layers."""

from collections.abc import Container, Iterable, Mapping
from operator import attrgetter
from typing import Any

from stream_engine.core.deduction.denials import Denial
from stream_engine.core.deduction.facts import Assertions, Links, Reported
from stream_engine.core.deduction.incdeduce import Stratum
from stream_engine.core.matching.grouping import Aim, clauses_of, enlist
from stream_engine.core.matching.layers import Layer, Quota
from stream_engine.core.matching.search import NO_LAYER, Context
from stream_engine.core.store.rows import NOW
from stream_engine.core.store.store import attribute_label
from stream_engine.formats.messages.results import Block
from stream_engine.language.atoms import Relation
from stream_engine.language.coverage import FREE, Hold
from stream_engine.language.lowering import Conclusion, lowered
from stream_engine.language.strata import dependencies, strata
from stream_engine.language.syntax import RuleSet

_RETIRED = 2**30
"""The layer of the tables that rules deduced once, and no longer do."""
_HELD = "max_facts", "results held at once"

_Key = Relation | tuple[str, tuple[str, ...]]
"""What a target holds: a relation, or the violations of a rule with these named nodes."""


class Deducer:
    """It goes on with the results of a `former` one. Unless it `reports`, it only keeps the facts up to date."""

    def __init__(
        self,
        context: Context,
        rules: RuleSet,
        holds: Mapping[str, Hold],
        added: Quota,
        max_facts: int,
        reports: bool,
        former: "Deducer | None",
    ) -> None:
        self._context, self._added = context, added
        self._to_report: list[Any] = former._to_report if former else []
        self._former = former.targets if former else {}
        self.facts, self.violations = Quota(max_facts, *_HELD), Quota(max_facts, *_HELD)
        self.targets: dict[_Key, Reported] = {}
        aims: dict[_Key, list[Aim]] = {}
        for order, rule in enumerate(rules.deduce_rules):
            for head in lowered(rule).heads:
                if reports or head.conclusion.relation:
                    key = _key(rule.name, head.conclusion)
                    aims.setdefault(key, []).append(
                        Aim(rule, order, head, self._target(key), holds.get(rule.name, FREE))
                    )
        self.rules_of = {key: {aim.rule.name for aim in group} for key, group in aims.items()}
        private = {Relation(one.kind, one.name) for one in rules.private}
        for key, target in self.targets.items():
            self._publish(target, reports and key not in private)
            if isinstance(target, Assertions):
                target.has_conflicts = reports

        all_groups = [(stratum.relations, stratum.recursive) for stratum in strata(rules)]
        needed = dependencies(rules, rules.predict_rules)
        urgent = [(relations & needed, recursive) for relations, recursive in all_groups if relations & needed]
        groups = urgent + [(relations - needed, recursive) for relations, recursive in all_groups if relations - needed]
        self.urgent_layers = len(urgent)
        """So many of the first layers deduce what predictions depend on."""
        self._merged: set[int] = set()
        """The recursive strata that unite former ones, whose ranks say nothing of each other."""
        for number, (relations, is_recursive) in enumerate(groups, 1):
            if is_recursive and len({self._former[one].table.layer for one in relations if one in self._former}) > 1:
                self._merged.add(number)
            for relation in relations:
                self.targets[relation].table.layer = number
        for order, target in enumerate(sorted(self.targets.values(), key=lambda one: one.table.layer or _RETIRED), 1):
            target.order = order
        self.layers: list[Layer] = []
        for number, (relations, is_recursive) in enumerate(groups, 1):
            clauses = clauses_of(context, number, (aim for relation in relations for aim in aims[relation]))
            targets = {self.targets[relation].table.number: self.targets[relation] for relation in relations}
            self.layers.append(Stratum(context, clauses, added, self.facts, number, targets, is_recursive))
        self.denials = [target for target in self.targets.values() if isinstance(target, Denial)]
        if denying := [aim for group in aims.values() for aim in group if isinstance(aim.target, Denial)]:
            self.layers.append(Layer(context, clauses_of(context, NO_LAYER, denying), added, self.violations))

    def take_over(self, former: "Deducer", kept: Container[str]) -> None:
        """Prepare a step that leaves what these rules deduce. Only the rules that are not `kept` are matched anew.

        A result is suspect if one of its rules has gone, or if its rank may mean nothing in its new stratum.
        """
        self.facts.count, self.violations.count = former.facts.count, former.violations.count
        for key, target in former.targets.items():
            if key not in self.targets:
                target.clauses = []
                if isinstance(key, Relation):
                    target.table.layer = _RETIRED
                self._dismiss_all(target)
            elif not all(name in kept for name in former.rules_of[key]) or target.table.layer in self._merged:
                layer = self.layers[target.table.layer - 1 if isinstance(key, Relation) else -1]
                layer.suspect_all(target, target.rows(NOW))
        for layer in self.layers:
            enlist(layer, kept)
        self._former = {}

    def report(self) -> list[Block]:
        """The net change of the batch, whose steps have ended."""
        endings: list[Block] = []
        beginnings: list[Block] = []
        for target in sorted(self._to_report, key=attrgetter("order")):
            target.report(endings, beginnings)
            target.touched.clear()
        self._to_report.clear()
        return endings + beginnings

    def current(self) -> list[Block]:
        blocks: list[Block] = []
        for target in self.targets.values():
            target.current(blocks)
        return blocks

    def conflicts(self) -> Iterable[tuple[int, int]]:
        """The label and the node of each conflict."""
        of_attributes = (target for target in self.targets.values() if isinstance(target, Assertions))
        return [(target.table.number, node) for target in of_attributes for node in sorted(target.conflicts)]

    def take_up_conflict(self, attribute: str, node: int) -> None:
        target = self.targets[Relation("attribute", attribute)]
        assert isinstance(target, Assertions)
        target.conflicts.add(node)

    def state(self) -> Any:
        return None

    def take_up_state(self, state: Any) -> None:
        pass

    def _target(self, key: _Key) -> Reported:
        if key not in self.targets:
            target = self.targets[key] = self._former.get(key) or self._new_target(key)
            target.clauses = []
        return self.targets[key]

    def _new_target(self, key: _Key) -> Reported:
        store = self._context.store
        if not isinstance(key, Relation):
            return Denial(store, *key, self._to_report)
        if key.kind == "label":
            return Links(store, key.name, self._to_report)
        return Assertions(store, store.table(attribute_label(key.name)), key.name, self._to_report)

    def _publish(self, target: Reported, is_published: bool) -> None:
        if target.is_published != is_published:
            target.is_published = is_published
            for row in target.rows(NOW).array().tolist():
                target.note(row)

    def _dismiss_all(self, target: Reported) -> None:
        rows = target.rows(NOW).array().tolist()
        (self.violations if isinstance(target, Denial) else self.facts).count -= len(rows)
        target.order = -target.order
        for row in rows:
            target.dismiss(row)


def _key(rule: str, conclusion: Conclusion) -> _Key:
    return conclusion.relation or (rule, conclusion.nodes)
