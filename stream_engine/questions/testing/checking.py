"""Refuses a test in which a slip would make a step idle, or an expectation always true or always false."""

from collections.abc import Collection, Iterator, Sequence

from stream_engine.errors import did_you_mean
from stream_engine.language import syntax, traversal
from stream_engine.language.atoms import MERGED, Relation
from stream_engine.language.lowering import lowered
from stream_engine.language.printer import format_head
from stream_engine.language.syntax import AlertRule, Attribute, Constant, Place, PredictRule, Rule, RuleSet, Variable
from stream_engine.language.testing import (
    EdgeFact,
    Entry,
    Expectation,
    Fact,
    Message,
    NodeFact,
    Null,
    RuleTest,
    ValueFact,
)
from stream_engine.language.testing_text import format_fact
from stream_engine.language.tokens import fault
from stream_engine.questions.testing.messages import values_of

STATUSES = {
    "alert": ("raised", "retracted"),
    "prediction": ("open", "fulfilled", "expired", "retracted"),
    "violation": ("raised", "cleared"),
}
"""The last of each is that of a record which no longer stands."""

_ABOUT = {
    "alert": "An alert is told by its rule, its trigger's link, its values and its time.",
    "prediction": "A prediction is told by its rule, one fact as the rule's head has it, and its trigger's time.",
    "violation": "A violation is told by its rule and its nodes, as in `{x: ada}`; or a conflict, as in `ada.brand`.",
}


def check(test: RuleTest, rules: RuleSet) -> None:
    """Raises RuleError at the place of the first slip."""
    if not any(isinstance(step, Expectation) for step in test.steps):
        raise fault(test.place, f"The test `{test.name}` expects nothing, so it cannot fail. Add an EXPECT.")
    names = _Names(test, rules)
    for position, step in enumerate(test.steps):
        names.check_nodes(step)
        for holder in (step, *step.facts):
            _check_once(getattr(holder, "entries", ()))
        if isinstance(step, Expectation):
            (names.check_record if step.kind else names.check_facts)(step)
        elif step.verb == "DELETE":
            _check_deletes(step, test.steps[:position])


class _Names:
    """What the rules deduce, and what one test gives at any of its steps."""

    def __init__(self, test: RuleTest, rules: RuleSet) -> None:
        self._rules = rules
        self._given = [fact for _, fact in _given(test.steps)]
        self._times_ms = {step.at.t_ms for step, _ in _given(test.steps) if step.at}
        self._nodes = {node for fact in self._given for node in _nodes_of(fact)}
        self._deduced = [head.conclusion for rule in rules.deduce_rules for head in lowered(rule).heads]

    def check_nodes(self, step: Message | Expectation) -> None:
        for fact in step.facts:
            for node in _nodes_of(fact):
                self._check_node(node, fact.place)
        for name in traversal.find(step, Variable):
            self._check_node(name.var, name.place, "If it is a text, put it in quotes.")

    def check_facts(self, step: Expectation) -> None:
        if step.negated and len(step.facts) > 1:
            raise fault(
                step.place, "This could mean that none of these holds, or not all. Give each its own EXPECT NOT."
            )
        for fact in step.facts:
            if isinstance(fact, NodeFact):
                raise fault(fact.place, "Rules deduce neither nodes nor their labels. Expect a link or an attribute.")
            if isinstance(fact, EdgeFact):
                self._check_edge(fact)
            else:
                self._check_value(fact)

    def check_record(self, step: Expectation) -> None:
        assert step.kind
        if step.status:
            statuses = [status.upper() for status in STATUSES[step.kind]]
            _require(step.status.upper(), statuses, step.place, f"No {step.kind} has the status")
        match step.kind, step.facts, step.entries:
            case "violation", [ValueFact(op=None) as fact], () if not (step.rule or step.at):
                _require(fact.attr, self._deduced_names("attribute"), fact.place, "No rule deduces the attribute")
            case "violation", (), () if not (step.rule or step.at) and self._deduced_names("attribute"):
                pass  # It may be a conflict, which has no rule.
            case "violation", (), _ if not step.at:
                rules = self._makers(step, [rule for rule in self._rules.deduce_rules if _can_violate(rule)])
                nodes = {var for rule in rules for var in traversal.named_nodes(rule.pattern)}
                self._check_entries(step.entries, nodes, nodes, "No such violation has the node")
            case "alert", [] | [EdgeFact()], _:
                self._check_alert(step, self._makers(step, self._rules.alert_rules))
            case "prediction", [] | [EdgeFact(entries=())] | [ValueFact()], ():
                self._check_prediction(step, self._makers(step, self._rules.predict_rules))
            case _:
                raise fault(step.place, f"{_ABOUT[step.kind]} Leave out the rest.")
        if step.at and step.at.t_ms not in self._times_ms:
            raise fault(step.at.place, "`AT` is the time of the trigger, and no GIVEN of this test has that time.")

    def _check_node(self, node: str, place: Place, remedy: str = "Give it first.") -> None:
        _require(node, self._nodes, place, "No GIVEN of this test names the node", remedy)

    def _check_edge(self, edge: EdgeFact) -> None:
        given = [fact for fact in self._given if isinstance(fact, EdgeFact)]
        labels = self._deduced_names("label") | {fact.label for fact in given}
        _require(edge.label, labels, edge.place, "No rule deduces, and no GIVEN has, the label")
        names = {entry.name for fact in given if fact.label == edge.label for entry in fact.entries}
        for _, _, link in self._deduced:
            if isinstance(link, syntax.Link) and link.label == edge.label:
                names.update(name for name, _ in link.attrs)
        self._check_entries(edge.entries, names, (), f"No `{edge.label}` edge has the attribute")

    def _check_value(self, fact: ValueFact) -> None:
        if isinstance(fact.value, Attribute | Null):
            remedy = "For an attribute that is missing, write `EXPECT NOT ada.age`."
            raise fault(fact.value.place, f"Compare with a constant. {remedy}")
        given = [one for one in self._given if isinstance(one, ValueFact)]
        names = self._deduced_names("attribute") | {one.attr for one in given}
        _require(fact.attr, names, fact.place, "No rule deduces, and no GIVEN has, the attribute")
        sources: list[object] = [one.value for one in given if one.attr == fact.attr]
        sources += (source for made, _, source in self._deduced if made == Relation("attribute", fact.attr) and source)
        match fact.op, fact.value:
            case "=", Constant(str(text), place=place) if all(isinstance(one, Constant) for one in sources):
                texts = {one.value for one in sources if isinstance(one, Constant) and isinstance(one.value, str)}
                _require(text, texts, place, f"Nothing gives `{fact.attr}` the text")

    def _check_alert(self, step: Expectation, rules: Sequence[Rule]) -> None:
        values = [value for rule in rules if isinstance(rule, AlertRule) for value in rule.values]
        names = {name for name, _ in values}
        of_nodes = names - {name for name, value in values if not isinstance(value, Variable)}
        self._check_entries(step.entries, names, of_nodes, "No such alert has the value")
        triggers = [rule.pattern.edges[0].labels for rule in rules]
        for edge in (fact for fact in step.facts if isinstance(fact, EdgeFact)):
            if all(triggers):
                _require(edge.label, set().union(*triggers), edge.place, "No such alert has a trigger with the label")
            self._check_entries(edge.entries, ["id"], (), "A trigger is told by its `id`, and not by")

    def _check_prediction(self, step: Expectation, rules: Sequence[Rule]) -> None:
        heads = [rule.head for rule in rules if isinstance(rule, PredictRule)]
        for fact in step.facts:
            if not any(_predicts(head, fact) for head in heads):
                texts = list(dict.fromkeys(map(format_head, heads)))
                shown = did_you_mean(format_fact(fact), texts) or f" Such a rule predicts `{texts[0]}`."
                raise fault(fact.place, f"No such rule predicts this.{shown}")

    def _check_entries(
        self, entries: Sequence[Entry], names: Collection[str], of_nodes: Collection[str], what: str
    ) -> None:
        for entry in entries:
            _require(entry.name, names, entry.place, what)
            if entry.name in of_nodes and not isinstance(entry.value, Variable):
                if not (isinstance(entry.value, Constant) and isinstance(entry.value.value, str)):
                    raise fault(entry.value.place, f"`{entry.name}` is a node. Write its name.")
                self._check_node(entry.value.value, entry.value.place)

    def _makers(self, step: Expectation, rules: Sequence[Rule]) -> Sequence[Rule]:
        """Those of some rules that the step may mean."""
        if not rules:
            raise fault(step.place, f"No rule gives any {step.kind}. Name the files of the rules too, or their folder.")
        if step.rule:
            _require(step.rule, [rule.name for rule in rules], step.place, f"No rule that gives {step.kind}s is called")
        return [rule for rule in rules if step.rule in (None, rule.name)]

    def _deduced_names(self, kind: str) -> set[str]:
        return {made.name for made, _, _ in self._deduced if made and made.kind == kind and made != MERGED}


def _require(name: str, known: Collection[str], place: Place, what: str, remedy: str = "") -> None:
    if name not in known:
        some = ", ".join(f"`{one}`" for one in sorted(known)[:8])
        remedy = remedy or (f"There is {some}{', ...' * (len(known) > 8)}." if known else "Are all rule files named?")
        raise fault(place, f"{what} `{name}`.{did_you_mean(name, known) or f' {remedy}'}")


def _check_once(entries: Sequence[Entry]) -> None:
    seen = set()
    for entry in entries:
        if entry.name in seen:
            raise fault(entry.place, f"`{entry.name}` is given twice. Remove one.")
        seen.add(entry.name)


def _check_deletes(step: Message, earlier: Sequence[Message | Expectation]) -> None:
    for fact in step.facts:
        if not any(_removes(step, fact, *given) for given in _given(earlier)):
            hint = did_you_mean(format_fact(fact), (format_fact(given) for _, given in _given(earlier)))
            raise fault(fact.place, f"No earlier GIVEN of this test has this, so nothing would be deleted.{hint}")


def _removes(step: Message, fact: Fact, giving: Message, given: Fact) -> bool:
    match fact, given:
        case NodeFact(node), _:
            return node in _nodes_of(given)
        case ValueFact(node, attr), ValueFact():
            return (node, attr) == (given.node, given.attr)
        case EdgeFact(src, label, dst, entries), EdgeFact():
            ids = values_of(entries).get("id"), values_of(given.entries).get("id")
            is_then = step.at is None or (giving.at is not None and giving.at.t_ms == step.at.t_ms)
            is_link = (src, label, dst) == (given.src, given.label, given.dst)
            return is_link and is_then and (ids[0] is None or str(ids[0]) == str(ids[1]))
    return False


def _given(steps: Sequence[Message | Expectation]) -> Iterator[tuple[Message, Fact]]:
    return ((step, fact) for step in steps if isinstance(step, Message) and step.verb == "GIVEN" for fact in step.facts)


def _nodes_of(fact: Fact) -> tuple[str, ...]:
    if isinstance(fact, EdgeFact):
        return fact.src, fact.dst
    return fact.node, *(other.var for other in traversal.find(fact, Attribute))


def _can_violate(rule: syntax.DeduceRule) -> bool:
    return syntax.Deny() in rule.heads or bool(rule.cyclic)


def _predicts(head: syntax.Head, fact: Fact) -> bool:
    match head, fact:
        case syntax.Link(label=label), EdgeFact():
            return label == fact.label
        case syntax.Require(target), ValueFact(op=None):
            return target.name == fact.attr
        case syntax.Assign(target, constant), ValueFact(op="="):
            return target.name == fact.attr and constant == fact.value
        case syntax.Compare(op, Attribute(name=attr), Attribute(name=other)), ValueFact(value=Attribute(name=named)):
            return (attr, op, other) == (fact.attr, fact.op, named)
        case syntax.Compare(op, Attribute(name=attr), constant), ValueFact():
            return (attr, op, constant) == (fact.attr, fact.op, fact.value)
    return False
