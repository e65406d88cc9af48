"""Builds nodes, edges, paths and the clauses around them."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from lark import v_args

from stream_engine.language.building.forms import FormBuilder, name_of
from stream_engine.language.limits import MAX_REPEAT, MAX_VALUES
from stream_engine.language.literals import read_duration_ms, read_number, write_duration
from stream_engine.language.syntax import Place, Window
from stream_engine.language.tokens import Token, fault
from stream_engine.language.written import Arrow, Bounds, Entry, Form, Node, Path, Pattern


class _Option(NamedTuple):
    """A WHERE, or something else that may stand in an edge's brackets, with the field of `Arrow` that takes it."""

    field: str
    value: Any
    place: Place


_OPTIONS = ("bounds", "window", "in_order", "simple")
_ORDER = "The brackets of an edge hold each of these once, in this order: `*`, `WITHIN`, `IN ORDER`, `SIMPLE`, `WHERE`."


@v_args(inline=True)
class PatternBuilder(FormBuilder):
    options = FormBuilder._sequence

    # Clauses

    def clauses(self, *clauses: Pattern | _Option) -> Pattern:
        for earlier, later in pairwise(clauses):
            if isinstance(earlier, _Option) and isinstance(later, _Option):
                raise fault(later.place, "This WHERE follows another. Join them with `AND`.")
        return joined(*(Pattern((), (), (one.value,)) if isinstance(one, _Option) else one for one in clauses))

    def let(self, *bindings: Entry) -> Pattern:
        return Pattern((), bindings)

    def where(self, keyword: Token, condition: Form) -> _Option:
        return _Option("where", condition, keyword.place)

    def subpattern(self, first: Pattern, rest: Pattern) -> Pattern:
        if rest.lets:
            raise fault(rest.lets[0].place, "A subpattern takes no LET. Write the value where it is used.")
        return joined(first, rest)

    def paths(self, *paths: Path) -> Pattern:
        return Pattern(paths)

    def path(self, *parts: Any) -> Path:
        return Path(parts[::2], parts[1::2])

    def trigger(self, left: Node, arrow: Arrow, right: Node) -> Pattern:
        if arrow.window:
            raise fault(arrow.window.place, "The trigger happens at t*, so it takes no window. Remove `WITHIN`.")
        if arrow.bounds:
            raise fault(arrow.bounds.place, "A trigger is one event, so it cannot be a path. Put the path in `MATCH`.")
        return Pattern((Path((left, right), (arrow,)),))

    # Nodes and edges

    def node(self, opening: Token, var: Token | None, *labels_and_filters: Any) -> Node:
        entries, condition = labels_and_filters[-1] or ((), None)
        return Node(name_of(var) if var else None, labels_and_filters[:-1], entries, condition, (var or opening).place)

    def filters(self, entries: Sequence[Entry], where: _Option | None) -> tuple[Sequence[Entry], Form | None]:
        return entries, where.value if where else None

    def only_where(self, where: _Option) -> tuple[Sequence[Entry], Form | None]:
        return (), where.value

    def edge(self, arrow: Arrow, bounds: Bounds | None) -> Arrow:
        if bounds and arrow.bounds:
            raise fault(bounds.place, "This path has bounds in its brackets already. Remove one of the two.")
        if (place := arrow.in_order or arrow.simple) and not (bounds or arrow.bounds):
            raise fault(place, "`IN ORDER` and `SIMPLE` are for paths. Give bounds, as in `-[:pays*2..5 SIMPLE]->`.")
        if arrow.in_order and not arrow.directed:
            raise fault(arrow.in_order, "`IN ORDER` goes along the arrows, and this path has none. End it in `]->`.")
        return arrow._replace(bounds=bounds) if bounds else arrow

    def arrow(
        self,
        opening: Token,
        var: Token | None,
        labels: tuple[str, ...] | None,
        options: Sequence[_Option] | None,
        closing: Token,
    ) -> Arrow:
        given: dict[str, Any] = {}
        for field, value, place in options or ():
            if field == "entries" and not value:
                continue
            if field in given or (field in _OPTIONS and given.keys() & _OPTIONS[_OPTIONS.index(field) :]):
                raise fault(place, "An edge has one map. Join them." if field == "entries" else _ORDER)
            given[field] = value
        leftward = opening.type == "LEFT_ARROW"
        directed = leftward or closing.type == "RIGHT_ARROW"
        return Arrow(name_of(var) if var else None, labels or (), leftward, directed, (var or opening).place, **given)

    def short_arrow(self, arrow: Token) -> Arrow:
        return Arrow(None, (), arrow.text[0] == "<", arrow.text != "--", arrow.place)

    def labels(self, *labels: Token) -> tuple[str, ...]:
        return tuple(dict.fromkeys(map(name_of, labels)))

    def map(self, *entries: Entry) -> Sequence[Entry]:
        if len(entries) > MAX_VALUES:
            raise fault(entries[MAX_VALUES].place, f"A map has {MAX_VALUES} entries at most. Leave some out.")
        for position, entry in enumerate(entries):
            if any(earlier.name == entry.name for earlier in entries[:position]):
                raise fault(entry.place, f"`{entry.name}` is given twice. Remove one.")
        return entries

    def entry(self, name: Token, value: Form) -> Entry:
        return Entry(name_of(name), value, name.place)

    binding = entry

    # What may stand in an edge's brackets, or after them

    def exactly(self, star: Token, count: Token | None) -> _Option:
        return self.between(star, count, count)

    def between(self, star: Token, least: Token | None, most: Token | None) -> _Option:
        return _Option("bounds", _bounds(least, most, 1, star.place), star.place)

    def edge_map(self, entries: Sequence[Entry]) -> _Option:
        return _Option("entries", entries, entries[0].place if entries else Place())

    def within(self, window: Window) -> _Option:
        return _Option("window", window, window.place)

    def in_order(self, keyword: Token) -> _Option:
        return _Option("in_order", keyword.place, keyword.place)

    def simple(self, keyword: Token) -> _Option:
        return _Option("simple", keyword.place, keyword.place)

    def times(self, count: Token) -> Bounds:
        return _bounds(count, count, 0, count.place)

    def times_between(self, least: Token, most: Token | None) -> Bounds:
        return _bounds(least, most, 0, least.place)

    def times_up_to(self, most: Token) -> Bounds:
        return _bounds(None, most, 0, most.place)

    def any_times(self, sign: Token) -> Bounds:
        return Bounds(int(sign.type == "PLUS"), None, sign.place)

    # Windows

    def window(self, opening: Token, low_ms: int | None, high_ms: int | None) -> Window:
        if low_ms is not None and high_ms is not None and low_ms > high_ms:
            swapped = f"[{write_duration(high_ms)}, {write_duration(low_ms)}]"
            raise fault(opening.place, f"This window ends before it starts. Did you mean `{swapped}`?")
        return Window(low_ms, high_ms, place=opening.place)

    def open_bound(self, _: Token) -> None:
        return None

    def bound(self, minus: Token | None, span_ms: int) -> int:
        return -span_ms if minus else span_ms

    def span(self, span: Token) -> int:
        if span.type == "DURATION":
            return span.read(read_duration_ms)
        if span.read(read_number):
            raise fault(span.place, f"`{span.text}` needs a unit: ms, s, m, h, d or w. Did you mean `{span.text}s`?")
        return 0


def joined(*clauses: Pattern) -> Pattern:
    paths = [path for clause in clauses for path in clause.paths]
    lets = [let for clause in clauses for let in clause.lets]
    return Pattern(paths, lets, [condition for clause in clauses for condition in clause.conditions])


def _bounds(least: Token | None, most: Token | None, default: int, place: Place) -> Bounds:
    low, high = _length(least) if least else default, _length(most) if most else None
    if high is not None and high < low:
        raise fault(place, f"No walk has at least {low} edges and at most {high}. Put the smaller bound first.")
    return Bounds(low, high, place)


def _length(bound: Token) -> int:
    length = bound.read(read_number)
    if not isinstance(length, int) or not 0 <= length <= MAX_REPEAT:
        reason = f"A path's bound is a whole number of edges, {MAX_REPEAT:,} at most."
        raise fault(bound.place, f"{reason} Leave the upper one out for any length, as in `*2..`.")
    return length
