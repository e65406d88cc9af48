"""A rule set, made ready to run on one store."""

from collections.abc import Mapping
from dataclasses import replace

from stream_engine.arrays import FOREVER, TIMELESS
from stream_engine.core.alerts.alerter import Alerter
from stream_engine.core.deduction.deducer import Deducer
from stream_engine.core.matching.clauses import Clause
from stream_engine.core.matching.goals import Quota
from stream_engine.core.matching.predicates import Oracle, Predicate
from stream_engine.core.matching.search import Context
from stream_engine.core.options import Options
from stream_engine.core.prediction.predictor import Predictor
from stream_engine.core.stepping import Clock, Pace, Stepper
from stream_engine.core.store.expiry import Expiry
from stream_engine.core.store.graph import Graph
from stream_engine.core.store.store import attribute_label
from stream_engine.language.atoms import ANY_LABEL, NodeAtom, Relation, Scored
from stream_engine.language.coverage import FREE, Hold, holds, remaining
from stream_engine.language.lowering import lowered, relations
from stream_engine.language.predicted import predicted
from stream_engine.language.strata import dependencies, feeding
from stream_engine.language.syntax import AlertRule, Call, Rule, RuleSet
from stream_engine.language.timing import labels_in_predictions, retention, seal_ms
from stream_engine.language.traversal import find, named_nodes
from stream_engine.machine import breathe, resting_collector

_FEW_ROWS = 16
"""Rules that look at no more for each update are not to blame for a batch."""


class Program:
    """With a `former` program, its first step turns that one's results into its own."""

    @resting_collector()
    def __init__(
        self,
        graph: Graph,
        rules: RuleSet,
        models: Mapping[str, Predicate],
        options: Options,
        clock: Clock,
        former: "Program | None" = None,
    ) -> None:
        self.rules, self.models, self._store = rules, models, graph.store
        self.variables = match_variables(rules)
        limits, share, watermark_ms = options.limits, options.share, clock.now.watermark_ms
        self._retention = retention(rules)
        graph.store.pin(_tables_named(rules), sorted(self._retention.node_labels))
        if former:
            former._write_off_lapsed(watermark_ms)
        self._holds = holds(rules, graph.store.forgotten_ms())
        held = self.held(watermark_ms)
        oracles = {name: Oracle(graph, models[name], reads) for name, reads in rules.model_reads.items()}
        self.context = context = Context(graph.store, oracles, limits.row_budget, breathe)
        graph.store.moment = clock.now
        self.added = added = Quota(limits.max_results, "max_results", "results in one batch")
        self.begin_batch()
        before = former.deducer if former else None
        self.deducer: Deducer = Deducer(context, rules, held, added, limits.max_facts, not share.index, before)
        moments = clock.settled, clock.now
        self.predictor = Predictor(context, rules.predict_rules, held, added, limits.max_facts, share, moments)
        self.alerter = Alerter(context, rules.alert_rules, held, added, options, moments)
        if former:
            self._take_over(former, held.keys() | former.held(watermark_ms))
        expiry = self.expiry(options.history_ms)
        layers, urgent, pace = self.deducer.layers, self.deducer.urgent_layers, self._pace(options, held)
        triggered = self.predictor.layer, self.alerter.layer
        self.stepper = Stepper(context, layers[:urgent], layers[urgent:], *triggered, pace, clock, expiry)

    @property
    def clauses(self) -> list[Clause]:
        layers = *self.deducer.layers, self.predictor.layer, self.alerter.layer
        return [clause for layer in layers for clause in layer.clauses]

    def begin_batch(self) -> None:
        self.added.restart()
        self.context.rows_by_rule.clear()

    def busiest_rule(self, updates: int) -> str | None:
        """The rule that has added most results in a batch of so many updates, else looked at most rows; if many."""
        by_results, by_rows = self.added.by_rule, self.context.rows_by_rule
        if sum(by_results.values()) > updates:
            return max(by_results, key=by_results.__getitem__)
        if sum(by_rows.values()) > self.context.row_budget + _FEW_ROWS * updates:
            return max(by_rows, key=by_rows.__getitem__)
        return None

    def held(self, watermark_ms: int) -> dict[str, Hold]:
        """The holds on rules that make a difference from a watermark on."""
        rules = (rule for rule in (self.rules.rules if self._holds else ()) if rule.name in self._holds)
        left = {rule.name: remaining(self._holds[rule.name], rule, watermark_ms) for rule in rules}
        return {name: hold for name, hold in left.items() if hold != FREE}

    def expiry(self, history_ms: int) -> Expiry:
        return Expiry(self._store, self._retention, {keep.label: keep.span_ms for keep in self.rules.keeps}, history_ms)

    def _write_off_lapsed(self, watermark_ms: int) -> None:
        """Forgotten events that KEEP would have deleted by now are missing under no later rules."""
        for keep in self.rules.keeps:
            if (table := self._store.table(keep.label)).forgotten_ms + keep.span_ms < watermark_ms:
                table.forgotten_ms = TIMELESS

    def _take_over(self, former: "Program", held: set[str]) -> None:
        """A rule that calls a model is matched anew, as the model may have changed. So is one that is or was held."""
        before = {rule.name: rule for rule in former.rules.rules}
        kept = {rule.name for rule in self.rules.rules if before.get(rule.name) == rule and not _calls_models(rule)}
        kept -= held
        self.alerter.take_over(former.alerter, kept)
        self.predictor.take_over(former.predictor, kept)
        self.deducer.take_over(former.deducer, kept)
        if self._retention != former._retention or self.rules.keeps != former.rules.keeps:
            for table in self._store.edge_tables:
                table.clock_all()

    def _pace(self, options: Options, held: Mapping[str, Hold]) -> Pace:
        pace, rules = Pace(), self.rules
        pace.horizon_ms = max(map(seal_ms, rules.triggered_rules), default=0)
        pace.noticed = set() if options.share.index else labels_in_predictions(rules)
        pace.guarded = self._guarded_tables()
        if rules.models and not pace.guarded:
            makers = feeding(rules, dependencies(rules, rules.triggered_rules))
            urgent = replace(rules, rules=(*rules.triggered_rules, *makers))
            needs = retention(urgent)
            pace.can_defer = any(map(_calls_models, urgent.rules)) and not self._retention.lone_nodes
            pace.can_defer &= all(hold.wake_ms in (TIMELESS, FOREVER) for hold in held.values())
            pace.can_defer &= not any(call.function == "now" for call in find(urgent.rules, Call))
            pace.keeps_show = any(needs.span_ms(keep.label) > keep.span_ms for keep in rules.keeps)
            pace.deduced_from = {name or None for kind, name in dependencies(rules, makers) if kind == "label"}
            pace.node_labels = set() if rules.keeps else self._retention.node_labels
        return pace

    def _guarded_tables(self) -> set[int | None]:
        """All that the rules which predict attributes depend on, and those attributes."""
        rules, store = self.rules, self._store
        guarded = [rule for rule in rules.predict_rules if not predicted(rule).is_link]
        needed = dependencies(rules, guarded)
        readers: list[Rule] = [*guarded, *feeding(rules, needed)]
        if ANY_LABEL in needed or any(map(_calls_models, readers)):
            return {None}
        needed.update(Relation("attribute", name) for rule in guarded for name in predicted(rule).attributes)
        tables = [store.table(_label_of(relation)) for relation in needed]
        if any(isinstance(read.atom, NodeAtom) for rule in readers for read in lowered(rule).reads):
            tables.append(store.nodes)
        return {table.number for table in tables}


def _tables_named(rules: RuleSet) -> list[str]:
    model_reads, forms = rules.model_reads, [*map(lowered, rules.rules)]
    named = {relation for form in forms for read in form.reads for relation in relations(read, model_reads)}
    named.update(head.conclusion.relation or ANY_LABEL for form in forms for head in form.heads)
    named.update(Relation("attribute", name) for rule in rules.predict_rules for name in predicted(rule).attributes)
    named.update(Relation("label", keep.label) for keep in rules.keeps)
    return [*map(_label_of, sorted(named - {ANY_LABEL}))]


def _label_of(relation: Relation) -> str:
    return relation.name if relation.kind == "label" else attribute_label(relation.name)


def _calls_models(rule: Rule) -> bool:
    return any(isinstance(read.atom, Scored) for read in lowered(rule).reads)


def match_variables(rules: RuleSet) -> tuple[str, ...]:
    """Those that the `match` of any record can have, in order of first mention."""
    patterns = (rule.pattern for rule in rules.rules if not isinstance(rule, AlertRule))
    return tuple(dict.fromkeys(variable for pattern in patterns for variable in named_nodes(pattern)))
