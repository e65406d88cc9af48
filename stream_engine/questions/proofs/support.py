"""What one match rests on: facts, and checks that no fact can show."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import islice, product

from msgspec import UNSET, UnsetType

from stream_engine.core.store.graph import attribute_label
from stream_engine.language.printer import format_condition
from stream_engine.language.syntax import (
    And,
    Arithmetic,
    Attribute,
    Compare,
    Condition,
    Count,
    Exists,
    Expression,
    In,
    IsNull,
    ModelCall,
    Or,
    Pattern,
    Term,
    is_node_attribute,
    operands,
)
from stream_engine.questions.facts import Fact, Membership, Setting
from stream_engine.questions.matches import Match, matches, satisfies
from stream_engine.questions.proofs.answers import Check
from stream_engine.questions.view import View


def structure(pattern: Pattern, match: Match) -> Iterator[Fact]:
    """The edges of a match, the labels of its nodes, and the nodes that none of its edges shows to be there."""
    yield from (match.edges[edge.var] for edge in pattern.edges)
    joined = {end for edge in match.edges.values() for end in (edge.src, edge.dst)}
    for node in pattern.nodes:
        if node.label or match.nodes[node.var] not in joined:
            yield Membership(match.nodes[node.var], node.label)


def node_attributes(term: Term, match: Match) -> list[Attribute]:
    """Each mention of an attribute of a node in a term, from left to right."""
    return [part for part in operands(term) if isinstance(part, Attribute) and is_node_attribute(part, match.nodes)]


@dataclass
class Grounds:
    view: View
    premises: dict[Fact, None] = field(default_factory=dict)
    checks: list[Check] = field(default_factory=list)
    is_cut: bool = False
    """Whether a count rests on more matches than are shown."""

    def add(self, pattern: Pattern, match: Match, *, outermost: bool = True) -> None:
        self.premises |= dict.fromkeys(structure(pattern, match))
        for term in self._holding(pattern.where, match):
            kind, count = self._add_term(term, match)
            if outermost:
                self.checks.append(Check(kind=kind, count=count, text=format_condition(term)))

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
        match term:
            case Exists(negated=True) | IsNull(negated=False):
                return "absence", UNSET
            case Exists(pattern):
                self.add(pattern, next(matches(self.view, pattern, match)), outermost=False)
                return "exists", UNSET
            case Count():
                return "count", self._add_counted(term, match)
            case ModelCall():
                return "model", UNSET
            case IsNull():
                self.premises |= {self._usable(part, match)[0]: None for part in node_attributes(term, match)}
                return "exists", UNSET
            case Compare() | In():
                self.premises |= dict.fromkeys(self._values_compared(term, match))
                return "comparison", UNSET

    def _add_counted(self, term: Count, match: Match) -> int:
        """Add a match for as many of the counted as the bound calls for, and return how many there are in all."""
        found = matches(self.view, term.pattern, match, [term.var])
        needed = max(term.bound + (term.op != ">="), 0)
        shown = list(islice(found, min(needed, self.view.max_rows)))
        for inner in shown:
            self.add(term.pattern, inner, outermost=False)
        count = len(shown) + sum(1 for _ in found)
        self.is_cut |= len(shown) < min(needed, count)
        return count

    def _values_compared(self, term: Compare | In, match: Match) -> tuple[Setting, ...]:
        """A value for each attribute of a node, such that together they pass."""
        choices = [[fact for fact in self._usable(part, match) if fact.value] for part in node_attributes(term, match)]
        if all(len(values) == 1 for values in choices):
            return next(product(*choices))
        return next(picks for picks in product(*choices) if satisfies(self.view, _filled(term, picks, match), match))

    def _usable(self, attribute: Attribute, match: Match) -> list[Setting]:
        node, view = match.nodes[attribute.var], self.view
        if given := view.given_setting(node, attribute.name):
            return [given]
        below = match.rank if match.layer == view.graph.layer_of(attribute_label(attribute.name)) else None
        return [fact for fact, rank in view.asserted(node, attribute.name).items() if below is None or rank < below]


def _filled(term: Compare | In, picks: tuple[Setting, ...], match: Match) -> Term:
    """The term with constants in place of the attributes of nodes."""
    values = (pick.value for pick in picks if pick.value)

    def fill(part: Expression) -> Expression:
        if isinstance(part, Arithmetic):
            return Arithmetic(part.op, fill(part.left), fill(part.right))
        return next(values) if is_node_attribute(part, match.nodes) else part

    if isinstance(term, In):
        return replace(term, item=fill(term.item))
    return Compare(term.op, fill(term.left), fill(term.right))
