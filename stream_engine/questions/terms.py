"""The terms of aggregates, as queries, drafts and proofs tell them apart."""

from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any, TypeVar

from stream_engine.language.bodies import match_keys
from stream_engine.language.syntax import Aggregate, Combined, Constant, Expression, Pattern, Syntax, Variable

T = TypeVar("T")


def term_of(aggregate: Aggregate | Combined) -> Expression:
    """What each match gives. Where matches, nodes or edges are counted, that is 1."""
    return Constant(1) if aggregate.term is None or isinstance(aggregate.term, Variable) else aggregate.term


def term_keys(aggregate: Aggregate | Combined, pattern: Pattern) -> tuple[str, ...]:
    """The nodes, edges and walks that tell its terms apart, beside their values."""
    if isinstance(aggregate.term, Variable):
        return (aggregate.term.var,)
    return () if aggregate.distinct else sum(match_keys(pattern, aggregate.per), ())


def rewritten(part: T, swap: Callable[[Syntax], Syntax | None]) -> T:
    """A tree, or a tuple of trees, with each outermost part replaced for which `swap` gives another."""
    made: Any = part
    if isinstance(part, tuple):
        made = tuple(rewritten(one, swap) for one in part)
    elif isinstance(part, Syntax) and (made := swap(part)) is None:
        names = (one.name for one in fields(part) if one.compare)
        made = replace(part, **{name: rewritten(getattr(part, name), swap) for name in names})
    result: T = made
    return result
