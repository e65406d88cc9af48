"""Queries, with their columns and order."""

from collections.abc import Collection, Iterator, Mapping, Sequence

from stream_engine.language import syntax, traversal, written
from stream_engine.language.printer import column_name, format_expression
from stream_engine.language.resolving.expressions import pattern, value, value_or_variable
from stream_engine.language.resolving.scopes import Scope, Statement
from stream_engine.language.syntax import Combined, Constant, Expression, Named, Query, Syntax, Variable, is_named
from stream_engine.language.tokens import fault


def resolved_query(query: written.Query, parameters: Mapping[str, object]) -> Query:
    statement = Statement("the query", query.pattern.paths[0].nodes[0].place, {}, parameters=parameters)
    whole, scope = pattern(query.pattern, Scope(statement, {}))
    statement.count("columns", len(query.columns))
    statement.count("keys", len(query.order))
    scope = scope._replace(combines=True)
    columns: dict[str, Expression] = {}
    for alias, form, place in _listed(query.columns, scope):
        found = value_or_variable(form, scope)
        if (name := alias or column_name(found)) in columns:
            raise fault(place, f"There is already a column `{name}`. Rename one with `AS`.")
        columns[name] = found
    # Two copies of one subpattern differ in the made-up names of their nodes, but not in their text.
    by_text = {format_expression(column): column for column in columns.values()}
    keys = [value_or_variable(key, scope._replace(columns=columns)) for key, _ in query.order]
    keys = [by_text.get(format_expression(key), key) for key in keys]
    _check_groups(list(columns.values()), keys, query.distinct, scope)
    order = tuple(zip(keys, (descends for _, descends in query.order), strict=True))
    return Query(whole, tuple(columns.items()), query.distinct, order, _limit(query.limit, scope))


def _listed(columns: Sequence[written.Column], scope: Scope) -> Iterator[tuple[str | None, written.Form, syntax.Place]]:
    for name, form, place in columns:
        if form is not None:
            yield name, form, place
        elif names := [var for var, kind in scope.kinds.items() if is_named(var) and kind != "path"]:
            yield from ((None, Variable(var, place=place), place) for var in names)
        else:
            raise fault(place, "`*` stands for the named nodes, edges and LETs, and there is none. Name one.")


def _limit(limit: Constant | written.Parameter | None, scope: Scope) -> int | None:
    if limit is None:
        return None
    rows = value(limit, scope)
    if not (isinstance(rows, Constant) and type(rows.value) is int and rows.value >= 0):
        raise fault(limit.place, "`LIMIT` takes a number of rows. Give a whole number from 0.")
    return rows.value


def _check_groups(columns: Sequence[Expression], order: Sequence[Expression], distinct: bool, scope: Scope) -> None:
    """Where a row stands for many matches, it has only the values that they share."""
    keys = [column for column in columns if not any(traversal.find(column, Combined))]
    if len(keys) == len(columns):
        for combined in traversal.find(tuple(order), Combined):
            raise fault(combined.place, "This orders by an aggregate, and no column has one. Add it to RETURN.")
        if not distinct:
            return
    for one in (*columns, *order):
        for stray in _outside(one, keys, scope.kinds):
            reason = f"A row stands for many matches here, and `{column_name(stray)}` may differ among them."
            raise fault(stray.place, f"{reason} Return it as a column of its own, or put it in an aggregate.")


def _outside(part: Syntax, keys: Collection[Expression], outer: Collection[str]) -> Iterator[Expression]:
    """What `part` reads of the `outer` variables that neither an aggregate nor a key of the group settles."""
    if part in keys or isinstance(part, Combined):
        return
    match part:
        case Named():
            yield part
        case Variable(var) | syntax.Attribute(var) if var in outer and Variable(var) not in keys:
            yield part
        case syntax.Folded(var=var) if var in outer:
            yield part
        case syntax.Node(var) | syntax.HasLabel(var):
            yield from _outside(Variable(var, place=part.place), keys, outer)
        case syntax.SameEntity(left, right):
            for var in (left, right):
                yield from _outside(Variable(var, place=part.place), keys, outer)
        case _:
            for child in traversal.children(part):
                yield from _outside(child, keys, outer)
