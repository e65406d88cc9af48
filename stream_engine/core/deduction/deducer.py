"""All the DEDUCE rules of one graph, as layers."""

from collections.abc import Container, Iterable, Mapping
from operator import attrgetter
from typing import Any

from stream_engine.core.deduction.assertions import Assertions
from stream_engine.core.deduction.denials import Denial
from stream_engine.core.deduction.entities import Entities
from stream_engine.core.deduction.extremes import Extremes
from stream_engine.core.deduction.facts import Facts, Reported
from stream_engine.core.deduction.incdeduce import Stratum
from stream_engine.core.deduction.links import Links
from stream_engine.core.deduction.totals import Totals
from stream_engine.core.matching.goals import Quota
from stream_engine.core.matching.grouping import Aim, clauses_of, enlist
from stream_engine.core.matching.layers import Layer
from stream_engine.core.matching.search import NO_LAYER, Context
from stream_engine.core.store.rows import NOW
from stream_engine.core.store.store import attribute_label
from stream_engine.formats.messages.results import Block
from stream_engine.language.atoms import MERGED, Relation
from stream_engine.language.coverage import FREE, Hold
from stream_engine.language.lowering import MEMBERSHIP, Conclusion, lowered
from stream_engine.language.strata import RuleStratum, dependencies, strata
from stream_engine.language.syntax import Assign, Attribute, Constant, Link, RuleSet
from stream_engine.language.traversal import heads_of

_RETIRED = 2**30
"""The layer of the tables that rules deduced once, and no longer do."""
_DIVERGES = "\0"
"""Goes before a rule's name in the key of the violations for its values that improve for ever."""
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
                key = _key(rule.name, head.conclusion)
                if (reports or head.conclusion.relation) and not (head is MEMBERSHIP and key in aims):
                    hold = FREE if head is MEMBERSHIP else holds.get(rule.name, FREE)
                    aims.setdefault(key, []).append(Aim(rule, order, head, self._target(key), hold))
                if reports and head.improves and rule.cyclic:
                    self._target((_DIVERGES + rule.name, tuple(sorted(set(head.conclusion.nodes)))))
        self.rules_of = {key: {aim.rule.name for aim in group} for key, group in aims.items()}
        private = {Relation(one.kind, one.name) for one in rules.private}
        for key, target in self.targets.items():
            self._publish(target, reports and key not in private and key != MERGED)
            if isinstance(target, Facts):
                self._describe(target, aims[key], reports)

        needed = dependencies(rules, rules.triggered_rules)
        halves = [(one.relations & needed, one.relations - needed, one) for one in strata(rules)]
        urgent = [(relations, stratum) for relations, _, stratum in halves if relations]
        groups = urgent + [(relations, stratum) for _, relations, stratum in halves if relations]
        self.urgent_layers = len(urgent)
        """So many of the first layers deduce what predictions and alerts depend on."""
        self._merged: set[int] = set()
        """The recursive strata that unite former ones, whose ranks say nothing of each other."""
        for number, (relations, stratum) in enumerate(groups, 1):
            layers = {self._former[one].table.layer for one in relations if one in self._former}
            if stratum.recursive and len(layers) > 1:
                self._merged.add(number)
            for relation in relations:
                self.targets[relation].table.layer = number
        for order, target in enumerate(sorted(self.targets.values(), key=lambda one: one.table.layer or _RETIRED), 1):
            target.order = order
        self.denials = [target for target in self.targets.values() if isinstance(target, Denial)]
        self.layers: list[Layer] = [
            self._layer(number, stratum, [aim for relation in relations for aim in aims[relation]])
            for number, (relations, stratum) in enumerate(groups, 1)
        ]
        if denying := [aim for group in aims.values() for aim in group if isinstance(aim.target, Denial)]:
            self.layers.append(Layer(context, clauses_of(context, NO_LAYER, denying), added, self.violations))

    def take_over(self, former: "Deducer", kept: Container[str]) -> None:
        """Prepare a step that leaves what these rules deduce. Only the rules that are not `kept` are matched anew.

        A result is suspect if one of its rules has gone, or if its rank may mean nothing in its new stratum.
        """
        self.facts.count, self.violations.count = former.facts.count, former.violations.count
        kept = () if former.state() else kept  # Ranks say nothing of the facts that have improved through themselves.
        for key, target in former.targets.items():
            if isinstance(target, Facts):
                target.remembered.clear()
            if key not in self.targets:
                target.clauses = []
                if isinstance(key, Relation):
                    target.table.layer = _RETIRED
                self._dismiss_all(target)
            elif key not in former.rules_of:
                continue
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
        """What a snapshot needs beside the facts, as JSON."""
        return [entry for layer in self.layers if isinstance(layer, Extremes) for entry in layer.state()]

    def take_up_state(self, state: Any) -> None:
        for layer in self.layers:
            if isinstance(layer, Extremes):
                layer.take_up_state(state or [])

    def _layer(self, number: int, stratum: RuleStratum, aims: list[Aim]) -> Layer:
        targets = {aim.target.table.number: aim.target for aim in aims if isinstance(aim.target, Reported)}
        parts = self._context, clauses_of(self._context, number, aims), self._added, self.facts, number, targets
        if stratum.totals:
            return Totals(*parts)
        layer = (Extremes if any(aim.head.improves for aim in aims) else Stratum)(*parts, stratum.recursive)
        if isinstance(layer, Extremes):
            rules = {aim.rule.name for aim in aims}
            violations = (one for one in self.denials if one.reason and one.name in rules)
            layer.report_to({(one.name, one.variables): one for one in violations}, self.violations)
        for target in targets.values():
            if isinstance(target, Entities):
                layer.entities, target.names.layer, target.is_recursive = target, number, stratum.recursive
                target.context = self._context
        return layer

    def _describe(self, target: Facts, aims: list[Aim], reports: bool) -> None:
        """Tell a target what its heads are like. Those that combine values all have one form."""
        head, oracles = aims[0].head, self._context.oracles
        target.judge, target.is_choosy = None, head.improves
        target.is_max = head.improves and head.combined[0].function == "MAX"
        if isinstance(target, Assertions):
            target.is_computed = any(_is_computed(aim, target.name) for aim in aims)
            if target.has_conflicts != (has_conflicts := reports and not head.combined):
                target.has_conflicts = has_conflicts
                if self._former:
                    _note_all(target)
        elif isinstance(target, Links):
            names = list(head.names if head.combined else ())
            target.keys, target.combined = names[: -len(head.combined)], names[-len(head.combined) :]
            links = ((aim.rule.name, aim.head.conclusion.source) for aim in aims)
            target.models = [(rule, oracles[one.model]) for rule, one in links if isinstance(one, Link) and one.model]
            target.merges = self.targets[MERGED] if head is MEMBERSHIP else None

    def _target(self, key: _Key) -> Reported:
        if key not in self.targets:
            target = self.targets[key] = self._former.get(key) or self._new_target(key)
            target.clauses = []
        return self.targets[key]

    def _new_target(self, key: _Key) -> Reported:
        store = self._context.store
        if not isinstance(key, Relation):
            denial = Denial(store, key[0].removeprefix(_DIVERGES), key[1], self._to_report)
            denial.reason = "diverges" if key[0].startswith(_DIVERGES) else None
            return denial
        if key == MERGED:
            return Entities(self._context, self._to_report)
        if key.kind == "label":
            return Links(store, key.name, self._to_report)
        return Assertions(store, store.table(attribute_label(key.name)), key.name, self._to_report)

    def _publish(self, target: Reported, is_published: bool) -> None:
        if target.is_published != is_published:
            target.is_published = is_published
            _note_all(target)

    def _dismiss_all(self, target: Reported) -> None:
        rows = target.rows(NOW).array().tolist()
        (self.violations if isinstance(target, Denial) else self.facts).count -= len(rows)
        target.order = -target.order
        for row in rows:
            target.dismiss(row)
        if isinstance(target, Entities):
            target.rename(self.facts)
            target.names.layer = _RETIRED


def _note_all(target: Reported) -> None:
    for row in target.rows(NOW).array().tolist():
        target.note(row)


def _is_computed(aim: Aim, attribute: str) -> bool:
    heads = (head for head in heads_of(aim.rule) if isinstance(head, Assign) and head.target.name == attribute)
    return any(head.one_way or not isinstance(head.source, Constant | Attribute) for head in heads)


def _key(rule: str, conclusion: Conclusion) -> _Key:
    return conclusion.relation or (rule, conclusion.nodes)
