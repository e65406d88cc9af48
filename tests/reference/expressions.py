"""The values of an expression under a binding."""

from fractions import Fraction
from functools import partial, reduce
from itertools import product
from math import inf
from typing import NamedTuple

from stream_engine.language import syntax, traversal
from tests.reference.functions import call
from tests.reference.values import aggregate, calculate, is_number, plain, typed, whole


class Bound(NamedTuple):
    """What a binding has for a LET."""

    value: object
    is_cyclic: bool


def let_key(name):
    return f"{syntax.ANONYMOUS}let {name}"


def identity(binding, per=()):
    """What tells the terms of an aggregate apart, besides their values."""
    return frozenset((var, binding[var]) for var in per or binding if not isinstance(binding[var], Bound))


class Evaluator:
    """The half of a matcher that computes. `cyclic` names the values that are still on their way to a fixpoint."""

    def values(self, expression, binding):
        return [value for value in self.choices(expression, binding) if value is not None]

    def choices(self, expression, binding):
        """The result for each choice of attribute values: `None` where it is missing, and none for "no match"."""
        match expression:
            case syntax.Constant(value):
                return [whole(value) if isinstance(value, tuple) else value]
            case syntax.Attribute(var, name):
                found = self._attribute(binding[var], name)
                return found if found or self.is_cyclic(expression, binding) else [None]
            case syntax.Variable(var):
                return [binding[var]]
            case syntax.Named(name):
                return [binding[let_key(name)].value]
            case syntax.Arithmetic(op, left, right):
                pairs = self._each((left, right), binding)
                for factor, other in ((0, right), (1, left)):
                    if op == "*" and self.is_cyclic(other, binding):
                        pairs = [pair for pair in pairs if not (is_number(pair[factor]) and pair[factor] < 0)]
                return [calculate(op, *pair) for pair in pairs]
            case syntax.Call("now"):
                return [None if self.world.now_ms == -inf else Fraction(self.world.now_ms, 1000)]
            case syntax.Call("entity", (syntax.Variable(var),)):
                return [self.world.entity(binding[var])]
            case syntax.Call(function, arguments):
                return [call(function, chosen) for chosen in self._each(arguments, binding)]
            case syntax.Case(branches, otherwise):
                taken = next((value for condition, value in branches if self.holds(condition, binding)), otherwise)
                return [None] if taken is None else self.choices(taken, binding)
            case syntax.Aggregate(function, _, pattern, distinct):
                terms = {term for found in self.matches(pattern, binding) for term in self.terms(expression, found)}
                return [aggregate(function, [value.value for _, value in terms], distinct)]
            case syntax.Folded():
                return [self._folded(expression, binding)]
        raise TypeError(expression)

    def terms(self, combining, binding):
        """What one match gives to an aggregate: pairs of an identity and a value."""
        values = [1] if combining.term is None else self.values(combining.term, binding)
        return [(identity(binding, combining.per), typed(plain(value))) for value in values]

    def is_cyclic(self, expression, binding):
        if not self.cyclic:
            return False
        match expression:
            case syntax.Attribute(var, name):
                return (getattr(binding[var], "label", None), name) in self.cyclic
            case syntax.Named(name):
                return binding[let_key(name)].is_cyclic
            case syntax.Arithmetic() | syntax.Call():
                return any(self.is_cyclic(part, binding) for part in traversal.children(expression))
        return False

    def _each(self, expressions, binding):
        return list(product(*(self.choices(expression, binding) for expression in expressions)))

    def _attribute(self, owner, name):
        if isinstance(owner, str):
            return [owner] if name == "id" else [whole(found.value) for found in self.world.values(owner, name)]
        if name == "t":
            return [] if owner.t_ms is None else [Fraction(owner.t_ms, 1000)]
        value = owner.id if name == "id" else self.world.attrs(owner).get(name)
        return [] if value is None else [whole(value)]

    def _folded(self, folded, binding):
        walk = binding[folded.var]
        if folded.term is None:
            return len(walk.edges) if folded.function == "size" else walk.nodes
        terms = [term for edge in walk.edges for term in self.choices(folded.term, {**binding, folded.var: edge})]
        match folded.function.removeprefix("path_"):
            case "product":
                return reduce(partial(calculate, "*"), terms, 1)
            case "first" | "last" as end:
                return terms[0 if end == "first" else -1] if terms else None
            case function:
                return aggregate(function.upper(), terms)
