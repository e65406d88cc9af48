"""The rows of a query: its matches, grouped, ordered and cut as its RETURN says."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from stream_engine.core.matching.accumulating import Accumulator
from stream_engine.core.matching.finding import Finder, Row, Seeker, count
from stream_engine.core.matching.operands import whole
from stream_engine.core.store.graph import as_value
from stream_engine.language.bodies import match_keys
from stream_engine.language.lowering import lower_pattern
from stream_engine.language.parser import parse_query
from stream_engine.language.syntax import (
    ANONYMOUS,
    Combined,
    Constant,
    Expression,
    Let,
    Named,
    Pattern,
    Query,
    Syntax,
    Variable,
    is_named,
)
from stream_engine.language.traversal import find
from stream_engine.questions.budget import OutOfTime
from stream_engine.questions.queries.answers import Cut, Matches
from stream_engine.questions.terms import rewritten, term_keys, term_of
from stream_engine.questions.view import View

Take: TypeAlias = Callable[[Row], object]
"""Takes a row, and says whether it has had enough."""

_SPARE_ROWS = 2000
"""So many rows pile up before the best of them are picked."""


def query(view: View, text: str, parameters: Mapping[str, object] | None = None) -> Matches:
    """With no RETURN, a row for each binding of the pattern's named nodes, edges and paths."""
    asked = parse_query(text, parameters)
    pattern = asked.pattern
    variables, paths = match_keys(pattern, ())
    if asked.count:
        total = count(view.graph, lower_pattern(pattern), variables, paths, view.deadline.check)
        return Matches([asked.count], [{asked.count: total}], None)
    columns = dict(asked.columns) or {var: Variable(var) for var in (*variables, *paths) if is_named(var)}
    most = min(view.max_rows + 1, 2**62 if asked.limit is None else asked.limit)
    if not most:
        return Matches(list(columns), [], None)
    if asked.columns or any(map(is_named, paths)):
        cells, is_late = _returned(view, asked, list(columns.values()), most)
        size = len(cells[0])
    else:
        cells, size, is_late = _bindings(view, pattern, list(columns), most)
    rows: list[dict[str, Any]] = [{} for _ in range(min(size, view.max_rows))]
    for (name, value), column in zip(columns.items(), cells, strict=False):
        for row, cell in zip(rows, _written(view, _kind(value, pattern), column), strict=False):
            row[name] = cell
    truncated: Cut = "rows" if size > len(rows) else "time" if is_late else None
    return Matches(list(columns), rows, truncated)


def with_columns(asked: Query) -> Pattern:
    """A pattern that reads all that the query does."""
    values = (*(value for _, value in asked.columns), *(key for key, _ in asked.order))
    terms = rewritten(values, lambda part: term_of(part) if isinstance(part, Combined) else None)
    lets = (Let(f"{ANONYMOUS}column {at}", term) for at, term in enumerate(terms) if not isinstance(term, Variable))
    return replace(asked.pattern, lets=(*asked.pattern.lets, *lets))


def _bindings(view: View, pattern: Pattern, variables: list[str], most: int) -> tuple[Any, int, bool]:
    """A column of codes for each node and edge, the number of rows, and whether the time ran out."""
    finder, is_late = Finder(view.graph, lower_pattern(pattern), [], variables, pause=view.deadline.check), False
    try:
        finder.search([()], most=most)
    except OutOfTime:
        is_late = True
    found = finder.rows()
    return found.T, len(found), is_late


def _returned(view: View, asked: Query, columns: list[Expression], most: int) -> tuple[Any, bool]:
    """The cells of each column, and whether the time ran out. That is an error where it would make them wrong."""
    wanted = list(dict.fromkeys([*columns, *(key for key, _ in asked.order)]))
    places, is_grouped = [wanted.index(column) for column in columns], any(find(tuple(columns), Combined))
    order = [(wanted.index(key), descends) for key, descends in asked.order]
    ranks = [partial(_rank, view, _kind(value, asked.pattern)) for value in wanted]
    best, is_late = _Best(most, order, ranks, places if asked.distinct or not asked.columns else None), False
    try:
        if is_grouped:
            _each_group(view, asked.pattern, columns, wanted, best.take)
        else:
            _each_match(view, asked.pattern, wanted, best.take)
    except OutOfTime:
        if order or is_grouped:
            raise
        is_late = True
    rows = best.rows()
    return [[row[at] for row in rows] for at in places], is_late


def _seeker(view: View, pattern: Pattern, wanted: Sequence[Expression], bound: Sequence[Expression] = ()) -> Seeker:
    """Its matches have a cell for each of `wanted`, and then for each node, edge and walk."""
    kinds = {_variable(one): _kind(one, pattern) for one in bound}
    around = [[var for var in kinds if kinds[var] in some] for some in (("node",), ("edge", "path"), ("value",))]
    searched = Pattern((), ()) if bound else pattern
    values = [one for one in wanted if not isinstance(one, Variable)]
    form = lower_pattern(searched, around=around, values=values)
    made, (variables, paths) = iter(form.values), match_keys(searched, ())
    outputs = [one.var if isinstance(one, Variable) else next(made) for one in wanted]
    valued = {*form.values, *match_keys(pattern, ())[1], *around[2]}
    return Seeker(view.graph, form, list(kinds), [*outputs, *variables, *paths], valued, pause=view.deadline.check)


def _each_match(view: View, pattern: Pattern, wanted: Sequence[Expression], take: Take) -> None:
    _seeker(view, pattern, wanted).visit((), take)


def _each_group(
    view: View, pattern: Pattern, columns: list[Expression], wanted: Sequence[Expression], take: Take
) -> None:
    keys = list(dict.fromkeys(column for column in columns if not any(find(column, Combined))))
    aggregates = list(dict.fromkeys(find(tuple(wanted), Combined)))
    names: dict[Syntax, Expression] = {
        part: part if isinstance(part, Variable) else Named(f"{ANONYMOUS}cell {at}")
        for at, part in enumerate([*keys, *aggregates])
    }
    results = rewritten(tuple(wanted), lambda part: None if isinstance(part, Constant) else names.get(part))
    finish = _seeker(view, pattern, results, list(names.values()))
    for key, accumulators in _groups(view, pattern, keys, aggregates).items():
        if finish.visit((*key, *(one.value() for one in accumulators)), take):
            return


def _groups(
    view: View, pattern: Pattern, keys: list[Expression], aggregates: list[Combined]
) -> dict[Row, list[Accumulator]]:
    """With no keys there is one group, even if nothing matches."""
    seeker = _seeker(view, pattern, [*keys, *map(term_of, aggregates)])
    every, width = sum(match_keys(pattern, ()), ()), len(keys)
    identities = [
        [width + at, *(width + len(aggregates) + every.index(var) for var in term_keys(one, pattern))]
        if seeker.can_repeat or term_keys(one, pattern) != every
        else []
        for at, one in enumerate(aggregates)
    ]
    groups: dict[Row, list[Accumulator]] = {} if keys else {(): [Accumulator(one.function) for one in aggregates]}

    def add(row: Row) -> None:
        if (accumulators := groups.get(row[:width])) is None:
            accumulators = groups[row[:width]] = [Accumulator(one.function) for one in aggregates]
        for accumulator, term, identity in zip(accumulators, row[width:], identities, strict=False):
            if term is not None:
                accumulator.change(tuple([row[at] for at in identity]) if identity else None, term, 1)

    seeker.visit((), add)
    return groups


class _Best:
    """The first `most` rows, in an `order` of positions if there is one. Rows that agree at `distinct` count once."""

    def __init__(
        self,
        most: int,
        order: list[tuple[int, bool]],
        ranks: Sequence[Callable[[Any], Any]],
        distinct: list[int] | None,
    ) -> None:
        self._most, self._order, self._ranks, self._distinct = most, order, ranks, distinct
        self._rows: list[Row] = []
        self._seen: set[Row] = set()
        self._worst: Any = None
        """The first key of the last row that is kept, once there are enough."""

    def take(self, row: Row) -> bool:
        if not self._order:
            self._rows += self._new([row])
            return len(self._rows) >= self._most
        at, descends = self._order[0]
        if self._worst is not None:
            key = self._key(at, descends, row)
            if key < self._worst if descends else key > self._worst:
                return False
        self._rows.append(row)
        if len(self._rows) > 2 * self._most + _SPARE_ROWS and len(self.rows()) == self._most:
            self._worst = self._key(at, descends, self._rows[-1])
        return False

    def rows(self) -> list[Row]:
        """Ties go by the other cells, so that the same graph gives the same rows."""
        if self._order:
            ordered = {at for at, _ in self._order}
            others = [(at, False) for at in range(len(self._ranks)) if at not in ordered]
            for at, descends in reversed(self._order + others):
                self._rows.sort(key=partial(self._key, at, descends), reverse=descends)
            self._seen.clear()
            self._rows = self._new(self._rows)[: self._most]
        return self._rows

    def _key(self, at: int, descends: bool, row: Row) -> tuple[Any, ...]:
        """A missing value comes last in either direction."""
        return (not descends,) if row[at] is None else (descends, self._ranks[at](row[at]))

    def _new(self, rows: list[Row]) -> list[Row]:
        if self._distinct is None:
            return rows
        found = []
        for row in rows:
            if (cells := tuple([row[at] for at in self._distinct])) not in self._seen:
                self._seen.add(cells)
                found.append(row)
        return found


def _variable(value: Expression) -> str:
    assert isinstance(value, Variable | Named)
    return value.var if isinstance(value, Variable) else value.name


def _kind(value: Expression, pattern: Pattern) -> str:
    if not isinstance(value, Variable):
        return "value"
    return next(("path" if edge.repeat else "edge" for edge in pattern.edges if edge.var == value.var), "node")


def _rank(view: View, kind: str, cell: Any) -> Any:
    """Where a cell sorts. Numbers come before texts, booleans and arrays."""
    if kind == "node":
        return view.graph.names.names[cell]
    if kind == "edge":
        return view.graph.edge_order(cell)
    if kind == "path":
        return [*map(view.graph.edge_order, cell[0])], view.graph.names.names[cell[1][0]]
    if not isinstance(cell, tuple):
        return isinstance(cell, str), cell
    value = as_value(cell)
    return (2, value) if isinstance(value, bool) else (3, [_rank(view, kind, element) for element in value])


def _written(view: View, kind: str, cells: Any) -> Iterable[Any]:
    if kind == "value":
        return (as_value(whole(cell)) for cell in cells)
    if kind == "path":
        return (view.graph.edge_records(np.array(edges, np.int64), view.times) for edges, _ in cells)
    codes = np.asarray(cells, np.int64)
    if kind == "edge":
        return view.graph.edge_records(codes, view.times)
    return map(view.graph.names.names.__getitem__, codes.tolist())
