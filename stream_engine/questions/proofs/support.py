"""What one match rests on: facts, and checks that no fact can show."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any

from msgspec import UNSET, UnsetType

from stream_engine.core.matching.operands import whole
from stream_engine.core.store.graph import as_value
from stream_engine.language import syntax, traversal
from stream_engine.language.literals import write_name
from stream_engine.language.printer import format_condition, format_edge, format_expression, format_head
from stream_engine.language.syntax import (
    ANONYMOUS,
    Aggregate,
    And,
    Attribute,
    Call,
    Case,
    Condition,
    Constant,
    Count,
    Exists,
    Expression,
    HasLabel,
    IsNull,
    Let,
    ModelCall,
    Named,
    Or,
    Pattern,
    SameEntity,
    Syntax,
    Term,
    Variable,
)
from stream_engine.language.traversal import is_node_attribute
from stream_engine.questions.facts import Fact, Json, Key, Membership, Setting
from stream_engine.questions.matches import Match, matches, merges_between, satisfies, shortest_walk
from stream_engine.questions.proofs.answers import Check
from stream_engine.questions.terms import rewritten, term_keys, term_of
from stream_engine.questions.view import View
from stream_engine.questions.ways import Way

NOW = Call("now", ())


def structure(pattern: Pattern, match: Match) -> Iterator[Fact]:
    """The edges and walks of a match, the labels of its nodes, and the nodes that no edge shows to be there."""
    for edge in pattern.edges:
        if not edge.is_pairwise:
            yield from match.walks[edge.var].edges if edge.repeat else [match.edges[edge.var]]
    edges = chain(match.edges.values(), *(walk.edges for walk in match.walks.values()))
    joined = {end for edge in edges for end in (edge.src, edge.dst)}
    for path in pattern.edges:
        ends = match.nodes[path.src], match.nodes[path.dst]
        joined.update(ends if path.is_pairwise and path.repeat and (path.repeat.least or len(set(ends)) > 1) else ())
    for node in pattern.nodes:
        if node.label or match.nodes[node.var] not in joined:
            yield Membership(match.nodes[node.var], node.label)


def shown(key: Key) -> Any:
    return as_value(whole(key))


@dataclass
class Grounds:
    view: View
    premises: dict[Fact, None] = field(default_factory=dict)
    checks: list[Check] = field(default_factory=list)
    is_cut: bool = False
    """Whether a count or an aggregate rests on more matches than are shown."""
    _inner_matches: int = 0
    _values: Json = field(default_factory=dict)
    """What has been computed for the check in hand."""

    def add_way(self, way: Way, match: Match) -> None:
        """Add a match of a rule, and the values that its head has there."""
        self.add(way.rule.pattern, match)
        for (name, value), term, key in zip(way.values, way.terms, match.values, strict=True):
            self._add_value(term, key, match)
            if not isinstance(value, Constant | Attribute | Variable | Named):
                self._check("value", f"{write_name(name)} = {format_expression(value)}")
            self._values = {}
        if isinstance(head := way.conclusion.source, syntax.Link) and head.model and match.horizon_ms is None:
            refuses = satisfies(self.view, ModelCall(head.model, head.src, head.dst, head.label, negated=True), match)
            self.checks.append(Check(kind="verdict", text=format_head(head), values={"model_agrees": not refuses}))

    def add(self, pattern: Pattern, match: Match) -> None:
        self.premises |= dict.fromkeys(structure(pattern, match))
        for path in pattern.edges:
            if path.repeat:
                walk = shortest_walk(self.view, path, match) if path.is_pairwise else match.walks[path.var].edges
                self.premises |= dict.fromkeys(walk)
                for each in match.along(path.var) if path.repeat.where else ():
                    self._add_inner(Pattern((), (), path.repeat.where), each)
                self._check("path", format_edge(path), len(walk))
        for let in pattern.lets:
            self._add_value(let.value, match.lets[let.name], match)
            self._values.pop(format_expression(let.value), None)
            self._values[format_expression(Named(let.name))] = shown(match.lets[let.name])
            self._check("let", f"{format_expression(Named(let.name))} = {format_expression(let.value)}")
        for term in self._holding(pattern.where, match):
            kind, count = self._add_term(term, match)
            self._check(kind, format_condition(term), count)

    def _check(self, kind: str, text: str, count: int | UnsetType = UNSET) -> None:
        self.checks.append(Check(kind=kind, count=count, text=text, values=self._values or UNSET))
        self._values = {}

    def _add_inner(self, pattern: Pattern, match: Match, value: Expression | None = None) -> None:
        """Add the facts of a match of a subpattern, and of its value there, but not their checks."""
        checks, values, self.checks, self._values = self.checks, self._values, [], {}
        self.add(pattern, match)
        if value:
            self._add_value(value, match.values[0], match)
        self.checks, self._values = checks, values

    def _holding(self, condition: Condition | None, match: Match) -> Iterator[Term]:
        """Terms that make a true condition true: all those of an AND, and the first that holds in an OR."""
        if isinstance(condition, And):
            for part in condition.terms:
                yield from self._holding(part, match)
        elif isinstance(condition, Or):
            yield from self._holding(next(part for part in condition.terms if satisfies(self.view, part, match)), match)
        elif condition is not None:
            yield condition

    def _add_term(self, term: Term, match: Match) -> tuple[str, int | UnsetType]:
        """Add what the term rests on. Gives the kind of its check, and what it counted."""
        view = self.view
        match term:
            case Exists(negated=True) | IsNull(negated=False) | HasLabel(negated=True) | SameEntity(negated=True):
                return "absence", UNSET
            case Exists(pattern):
                self._add_inner(pattern, next(matches(view, pattern, match)))
                return "exists", UNSET
            case Count():
                return "count", self._add_counted(term, match)
            case ModelCall():
                return "model", UNSET
            case HasLabel(var, labels):
                self.premises[next(filter(view.is_given, (Membership(match.nodes[var], one) for one in labels)))] = None
                return "exists", UNSET
            case SameEntity(left, right):
                self.premises |= dict.fromkeys(merges_between(view, match.nodes[left], match.nodes[right], match))
                return "entity", UNSET
            case IsNull(Attribute() as item) if is_node_attribute(item, match.nodes):
                self.premises[self._usable(item, match)] = None
                return "exists", UNSET
        self._add_reads(term, None, match)
        return "exists" if isinstance(term, IsNull) else "comparison", UNSET

    def _add_counted(self, term: Count, match: Match) -> int:
        """Add a match for as many of the counted as the bound calls for, and return how many there are in all."""
        found = matches(self.view, term.pattern, match, [term.var])
        needed = max(term.bound + (term.op != ">="), 0)
        some = list(islice(found, min(needed, self.view.max_rows)))
        for inner in some:
            self._add_inner(term.pattern, inner)
        count = len(some) + sum(1 for _ in found)
        self.is_cut |= len(some) < min(needed, count)
        return count

    def _usable(self, attribute: Attribute, match: Match) -> Setting:
        node, view = match.nodes[attribute.var], self.view
        if given := view.given_setting(node, attribute.name):
            return given
        return next(iter(view.asserted(node, attribute.name)))  # That of the lowest rank.

    # Values

    def _add_value(self, value: Expression, key: Key, match: Match) -> None:
        """Add what it takes for an expression to come to `key`."""
        match value:
            case Attribute(var, name) if is_node_attribute(value, match.nodes):
                self.premises |= {} if key is None else {Setting(match.nodes[var], name, whole(key)): None}
            case Call("entity", (Variable(var),)):
                self.premises |= dict.fromkeys(merges_between(self.view, match.nodes[var], key, Match()))
            case Aggregate():
                self._add_aggregate(value, key, match)
            case Case(branches, otherwise):
                test, result = next((one for one in branches if satisfies(self.view, one[0], match)), (None, otherwise))
                self._add_inner(Pattern((), (), test), match)
                if result:
                    self._add_value(result, key, match)
            case syntax.Arithmetic() | Call():
                self._add_reads(value, key, match)
        self._note(value, key)

    def _add_reads(self, whole_part: Term | Expression, key: Key, match: Match) -> None:
        """Add a choice for each thing that a term or an expression reads, under which it holds or comes to `key`."""
        lets: list[Let] = []

        def as_let(part: Syntax) -> Syntax | None:
            is_read = isinstance(part, Aggregate | Case | syntax.Folded) or is_node_attribute(part, match.nodes)
            if is_read or (isinstance(part, Call) and part.function == "entity"):
                assert isinstance(part, Expression)
                lets.append(Let(f"{ANONYMOUS}read {len(lets)}", part))
                return Named(lets[-1].name)
            return None

        over_lets, sides = rewritten(whole_part, as_let), {}
        if isinstance(over_lets, Term):
            pairs = zip(traversal.children(whole_part), traversal.children(over_lets), strict=True)
            sides = {side: new for side, new in pairs if isinstance(new, syntax.Arithmetic | Call) and new != NOW}
            found = matches(self.view, Pattern((), (), over_lets, tuple(lets)), match, values=[*sides.values()])
        else:
            found = matches(self.view, Pattern((), (), None, tuple(lets)), match, values=[over_lets], wanted=[key])
        chosen = next(found) if lets or sides else match
        for let in lets:
            self._add_value(let.value, chosen.lets[let.name], match)
        for side, value in zip(sides, chosen.values, strict=False):
            self._note(side, value)
        if NOW in traversal.children(whole_part):
            self._note(NOW, self.view.engine.watermark_ms / 1000)

    def _add_aggregate(self, aggregate: Aggregate, key: Key, match: Match) -> None:
        """Add a match for each term, as far as the budget goes. The best comes first."""
        pattern, term = aggregate.pattern, term_of(aggregate)
        found = matches(self.view, pattern, match, term_keys(aggregate, pattern), values=[term])
        if aggregate.function in ("MIN", "MAX") and key is not None:
            found = chain(islice(matches(self.view, pattern, match, values=[term], wanted=[key]), 1), found)
            self._inner_matches -= 1
        for inner in found:
            if inner.values[0] is not None:
                if self._inner_matches >= self.view.max_rows:
                    self.is_cut = True
                    break
                self._inner_matches += 1
                self._add_inner(pattern, inner, term)

    def _note(self, value: Syntax, key: Key) -> None:
        """What a premise or the text shows needs no note, but a missing attribute does. A version's text is opaque."""
        match value:
            case Constant() | Variable() | Named() | Call("version"):
                pass
            case Attribute() if key is not None:
                pass
            case _:
                assert isinstance(value, Expression)
                self._values[format_expression(value)] = shown(key)
