"""A rule set, made ready to run on one store."""

from collections.abc import Mapping

from stream_engine.core.deduction.deducer import Deducer
from stream_engine.core.matching.clauses import Clause
from stream_engine.core.matching.layers import Quota
from stream_engine.core.matching.predicates import Oracle, Predicate
from stream_engine.core.matching.search import Context
from stream_engine.core.options import Options
from stream_engine.core.prediction.predictor import Predictor, predicted
from stream_engine.core.stepping import Clock, Pace, Stepper
from stream_engine.core.store.expiry import Expiry
from stream_engine.core.store.graph import Graph
from stream_engine.core.store.store import attribute_label
from stream_engine.language.atoms import ANY_LABEL, NodeAtom, Relation, Scored, reads
from stream_engine.language.lowering import lowered, relations
from stream_engine.language.syntax import Rule, RuleSet
from stream_engine.language.timing import horizon_ms, labels_in_predictions, retention
from stream_engine.machine import breathe


class Program:
    """With a `former` program, its first step turns that one's results into its own."""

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
        limits, share = options.limits, options.share
        oracles = {name: Oracle(graph, models[name], reads) for name, reads in rules.model_reads.items()}
        self.context = context = Context(graph.store, oracles, limits.row_budget, breathe)
        self.added = added = Quota(limits.max_results, "max_results", "results in one batch")
        before = former.deducer if former else None
        self.deducer: Deducer = Deducer(context, rules, added, limits.max_facts, not share.index, before)
        moments = clock.settled, clock.now
        self.predictor = Predictor(context, rules.predict_rules, added, limits.max_facts, share, moments)
        self._retention = retention(rules)
        if former:
            self._take_over(former)
        expiry = self.expiry(options.history_ms)
        self.stepper = Stepper(context, self.deducer.layers, self.predictor.layer, self._pace(options), clock, expiry)

    @property
    def clauses(self) -> list[Clause]:
        return [clause for layer in (*self.deducer.layers, self.predictor.layer) for clause in layer.clauses]

    def expiry(self, history_ms: int) -> Expiry:
        return Expiry(self._store, self._retention, {keep.label: keep.span_ms for keep in self.rules.keeps}, history_ms)

    def _take_over(self, former: "Program") -> None:
        """A rule that calls a model is matched anew, as the model may have changed."""
        before = {rule.name: rule for rule in former.rules.rules}
        kept = {rule.name for rule in self.rules.rules if before.get(rule.name) == rule and not _calls_models(rule)}
        self.predictor.take_over(former.predictor, kept)
        self.deducer.take_over(former.deducer, kept)
        if self._retention != former._retention or self.rules.keeps != former.rules.keeps:
            for table in self._store.edge_tables:
                table.clock_all()

    def _pace(self, options: Options) -> Pace:
        pace, rules = Pace(), self.rules
        pace.horizon_ms = max(map(horizon_ms, rules.predict_rules), default=0)
        pace.noticed = set() if options.share.index else labels_in_predictions(rules)
        pace.guarded = self._guarded_tables()
        pace.can_defer = bool(rules.models and rules.predict_rules) and not (
            pace.guarded or rules.keeps or self._retention.lone_nodes
        )
        read = (relation for rule in rules.deduce_rules for relation in self._relations_read(rule))
        pace.deduced_from = {name or None for kind, name in read if kind == "label"} if pace.can_defer else set()
        pace.node_labels = self._retention.node_labels
        return pace

    def _guarded_tables(self) -> set[int | None]:
        """All that the rules which predict attributes depend on, through any DEDUCE rules."""
        todo: list[Rule] = [rule for rule in self.rules.predict_rules if predicted(rule)[1] is not None]
        needed = {relation for rule in todo for head in lowered(rule).heads if (relation := head.conclusion.relation)}
        makers, by_name = dict(self.deducer.rules_of), {rule.name: rule for rule in self.rules.rules}
        numbers: set[int | None] = set()
        for rule in todo:
            read = self._relations_read(rule)
            if ANY_LABEL in read or _calls_models(rule):
                return {None}
            if any(isinstance(one.atom, NodeAtom) for one in lowered(rule).reads):
                numbers.add(self._store.nodes.number)
            needed |= read
            todo += (by_name[name] for relation in read for name in makers.pop(relation, ()))
        labels = (name if kind == "label" else attribute_label(name) for kind, name in needed)
        return numbers.union(self._store.table(label).number for label in labels)

    def _relations_read(self, rule: Rule) -> set[Relation]:
        found = (read for head in lowered(rule).heads for read in reads(head.body))
        return {relation for read in found for relation in relations(read, self.rules.model_reads)}


def _calls_models(rule: Rule) -> bool:
    return any(isinstance(read.atom, Scored) for read in lowered(rule).reads)
