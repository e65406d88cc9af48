"""What a statement must satisfy beyond the grammar: its variables, windows, models and size."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Literal, TypeAlias

from stream_engine.errors import did_you_mean
from stream_engine.language.atoms import Relation
from stream_engine.language.limits import MAX_EDGES, MAX_HEADS, MAX_NODES, MAX_TERMS
from stream_engine.language.literals import write_duration
from stream_engine.language.lowering import lowered
from stream_engine.language.syntax import (
    Assign,
    Attribute,
    Compare,
    Count,
    Exists,
    Head,
    Keep,
    Link,
    Model,
    ModelCall,
    Pattern,
    Place,
    PredictRule,
    Require,
    Rule,
    RuleSet,
    Term,
    Variable,
    is_named,
    is_node_attribute,
    operands,
    patterns,
    terms,
)
from stream_engine.language.timing import horizon_ms
from stream_engine.language.tokens import fault

Kind: TypeAlias = Literal["node", "edge"]
Scope: TypeAlias = Mapping[str, Kind]


def check_unique(statements: Iterable[Rule | Keep | Model]) -> None:
    """No two rules or models share a name, and no label has two `KEEP` lines."""
    seen: dict[str, Place] = {}
    for statement in statements:
        if isinstance(statement, Keep):
            what, remedy = f"a KEEP for `{statement.label}`", "Remove one"
        else:
            what, remedy = f"a {'model' if isinstance(statement, Model) else 'rule'} `{statement.name}`", "Rename one"
        if what in seen:
            raise fault(statement.place, f"There is already {what}, on line {seen[what].line}. {remedy}.")
        seen[what] = statement.place


def check_query(pattern: Pattern) -> None:
    _Checker("the query", pattern, {}, has_trigger=False).check(())
    _refuse_windows(pattern, "A query")


def check_private(rules: RuleSet) -> None:
    """A misspelt name would publish all that it was meant to hold back."""
    heads = (head for rule in rules.deduce_rules for head in lowered(rule).heads)
    deduced = {head.conclusion.relation for head in heads if head.conclusion.relation}
    for private in rules.private:
        if (relation := Relation(private.kind, private.name)) not in deduced:
            hint = did_you_mean(str(relation), map(str, deduced)) or " Remove it."
            raise fault(private.place, f"No rule deduces `{relation}`, so it cannot be PRIVATE.{hint}")


def checked_rule(rule: Rule, models: Mapping[str, Model]) -> Rule:
    """The rule, with `y.id = x.a` in a head turned round so that the attribute is the target."""
    checker = _Checker(f"rule `{rule.name}`", rule.pattern, models, isinstance(rule, PredictRule))
    if isinstance(rule, PredictRule):
        checker.check((rule.head,))
        _refuse_empty_windows(rule)
        return rule
    nodes = {node.var for node in rule.pattern.nodes}
    heads = tuple(_target_first(head, nodes) for head in rule.heads)
    checker.check(heads)
    _refuse_windows(rule.pattern, "A DEDUCE rule")
    return rule if heads == rule.heads else replace(rule, heads=heads)


def _target_first(head: Head, nodes: Collection[str]) -> Head:
    match head:
        case Assign(target, Attribute() as source) if not is_node_attribute(target, nodes):
            return Assign(source, target, place=head.place) if is_node_attribute(source, nodes) else head
    return head


def _refuse_windows(pattern: Pattern, subject: str) -> None:
    for part in patterns(pattern):
        for edge in part.edges:
            if edge.window:
                reason = f"{subject} has no trigger, so it takes no `WITHIN`. Name the edge `e` and compare `e.t`."
                raise fault(edge.window.place, reason)


def _refuse_empty_windows(rule: PredictRule) -> None:
    for part in patterns(rule.pattern):
        for edge in part.edges:
            window = edge.window
            if window and window.high_ms is None and (window.low_ms or 0) > horizon_ms(rule):
                horizon = write_duration(horizon_ms(rule))
                reason = f"This window is empty: `*` is the rule's horizon, {horizon}. Give it an upper bound."
                raise fault(window.place, reason)


class _Checker:
    """Checks the variables and the size of one rule or query."""

    def __init__(self, subject: str, pattern: Pattern, models: Mapping[str, Model], has_trigger: bool) -> None:
        self.subject, self.whole, self.models, self.has_trigger = subject, pattern, models, has_trigger

    def check(self, heads: Collection[Head]) -> None:
        parts = list(patterns(self.whole))
        for size, limit, what in (
            (sum(len(part.edges) for part in parts), MAX_EDGES, "edges"),
            (sum(len(part.nodes) for part in parts), MAX_NODES, "nodes"),
            (sum(1 for part in parts for _ in terms(part.where)), MAX_TERMS, "conditions"),
            (len(heads), MAX_HEADS, "heads"),
        ):
            if size > limit:
                reason = f"There are {size:,} {what} in {self.subject}, and the limit is {limit:,}. Split it."
                raise fault(self.whole.place, reason)
        scope = self.pattern(self.whole, {})
        for head in heads:
            self.head(head, scope)

    def pattern(self, pattern: Pattern, outer: Scope) -> Scope:
        scope = dict(outer)
        for node in pattern.nodes:
            if scope.setdefault(node.var, "node") != "node":
                raise fault(node.place, f"`{node.var}` is both an edge and a node in {self.subject}. Rename one.")
        for edge in pattern.edges:
            if edge.var in scope:
                clash = "both a node and an edge" if scope[edge.var] == "node" else "the name of two edges"
                raise fault(edge.place, f"`{edge.var}` is {clash} in {self.subject}. Rename one.")
            scope[edge.var] = "edge"
        for term in terms(pattern.where):
            self.term(term, scope)
        return scope

    def term(self, term: Term, scope: Scope) -> None:
        match term:
            case Exists():
                self.pattern(term.pattern, scope)
            case Count():
                self.pattern(term.pattern, scope)
                inside = [node.var for node in term.pattern.nodes] + [edge.var for edge in term.pattern.edges]
                if term.var not in inside:
                    hint = did_you_mean(term.var, filter(is_named, inside)) or " Count a node or an edge named there."
                    raise fault(term.place, f"`{term.var}` is not in the paths of this COUNT.{hint}")
            case ModelCall():
                self.call(term, scope)
            case Compare("=" | "<>", Variable() as left, Variable() as right):
                if self.kind(left.var, left.place, scope) != self.kind(right.var, right.place, scope):
                    reason = f"`{left.var}` and `{right.var}` are a node and an edge. Compare their attributes."
                    raise fault(term.place, reason)
            case _:
                for operand in operands(term):
                    kind = self.kind(operand.var, operand.place, scope)
                    if isinstance(operand, Variable):
                        meant = f"{operand.var}.{'id' if kind == 'node' else 't'}"
                        reason = f"The {kind} `{operand.var}` compares only with another {kind}, by `=` or `<>`."
                        raise fault(operand.place, f"{reason} Did you mean `{meant}`?")

    def call(self, call: ModelCall, scope: Scope) -> None:
        if call.model not in self.models:
            hint = did_you_mean(call.model, self.models) or " Declare it with `MODEL` in the rule file."
            raise fault(call.place, f"There is no model `{call.model}`.{hint}")
        kind = self.models[call.model].kind
        if kind == "rules" and not self.has_trigger:
            raise fault(call.place, f"`{call.model}` scores a link at a moment. Call it in a PREDICT rule.")
        if kind == "pathsim" and call.label is not None:
            raise fault(call.place, f"`{call.model}` compares two nodes and takes no label. Remove the label.")
        for var in (call.left, call.right):
            self.node(var, call.place, scope, "A model scores two nodes")

    def head(self, head: Head, scope: Scope) -> None:
        if isinstance(head, Link):
            self.node(head.src, head.place, scope, "A link joins two nodes")
            self.node(head.dst, head.place, scope, "A link joins two nodes")
        elif isinstance(head, Assign | Require):
            self.node(head.target.var, head.target.place, scope, "A head sets attributes of nodes only")
            if head.target.name == "id":
                raise fault(head.place, "A node's `id` cannot be set. Use another attribute, or a link.")
            if isinstance(head, Assign) and isinstance(head.source, Attribute):
                self.kind(head.source.var, head.source.place, scope)

    def node(self, var: str, place: Place, scope: Scope, why: str) -> None:
        if self.kind(var, place, scope) != "node":
            raise fault(place, f"{why}, and `{var}` is an edge. Use one of its ends.")

    def kind(self, var: str, place: Place, scope: Scope) -> Kind:
        if var in scope:
            return scope[var]
        raise fault(place, f"`{var}` is not bound in {self.subject}.{self.hint(var, scope)}")

    def hint(self, var: str, scope: Scope) -> str:
        for part in patterns(self.whole):
            if any(node.var == var for node in part.nodes) or any(edge.var == var for edge in part.edges):
                return " A variable of a subpattern is not seen outside its braces."
        if var.upper() == "NULL":
            return " Write `IS NULL` or `IS NOT NULL`."
        named = [name for name in scope if is_named(name)]
        return did_you_mean(var, named) or " Name it in the pattern, or put it in quotes if it is text."
