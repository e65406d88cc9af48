"""Written paths to the nodes and edges of a pattern, and the conditions that were written inside them."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from stream_engine.language import written
from stream_engine.language.limits import MAX_WALK
from stream_engine.language.resolving.scopes import A_KIND, Kind, Scope
from stream_engine.language.syntax import ANONYMOUS, Attribute, Edge, HasLabel, Node, Repeat
from stream_engine.language.tokens import fault
from stream_engine.language.written import Form


class Layout:
    """The nodes and edges of some paths, and the `kinds` of all the variables that are seen beside them."""

    def __init__(self, paths: Sequence[written.Path], outer: Scope) -> None:
        self._statement = outer.statement
        self._mentions: dict[str, dict[str | None, Node]] = {}
        self._of_unnamed_nodes: list[Form] = []
        self._of_unnamed_edges: list[Form] = []
        self._of_the_rest: list[Form] = []
        self.edges: list[Edge] = []
        self.per_edge: dict[int, list[Form]] = {}
        """The conditions on each edge of a path, by its position in `edges`."""
        for path in paths:
            for arrow, (left, right) in zip(path.arrows, pairwise([*map(self._node, path.nodes)]), strict=True):
                self._edge(arrow, *((right, left) if arrow.leftward else (left, right)))
        self.nodes = tuple(
            node for labels in self._mentions.values() for node in labels.values() if node.label or len(labels) == 1
        )
        self._statement.count("edges", len(self.edges))
        self._statement.count("nodes", len(self.nodes))
        self.kinds = self._bound(dict(outer.kinds))

    @property
    def conditions(self) -> list[Form]:
        """Those on what has no name come first, as they can only be printed in their places."""
        return [*self._of_unnamed_nodes, *self._of_unnamed_edges, *self._of_the_rest]

    def _node(self, node: written.Node) -> str:
        var = node.var or self._made_up("n")
        mentions = self._mentions.setdefault(var, {})
        for label in [group[0] for group in node.labels if len(group) == 1] or (None,):
            if label not in mentions:
                mentions[label] = Node(var, label, place=node.place)
        conditions = self._of_the_rest if node.var else self._of_unnamed_nodes
        conditions += (HasLabel(var, group, place=node.place) for group in node.labels if len(group) > 1)
        conditions += _equalities(var, node.entries)
        if node.where:
            self._of_the_rest.append(node.where)
        return var

    def _edge(self, arrow: written.Arrow, src: str, dst: str) -> None:
        var, repeat, window = arrow.var or self._made_up("e"), None, arrow.window
        equalities, where = _equalities(var, arrow.entries), [arrow.where] if arrow.where else []
        if window and not self._statement.has_trigger:
            subject = "A DEDUCE rule" if self._statement.parameters is None else "A query"
            reason = f"{subject} has no trigger, so it takes no `WITHIN`. Name the edge `e` and compare `e.t`."
            raise fault(window.place, reason)
        if window and window.high_ms is None and window.low_ms:
            self._statement.open_windows.append((window.low_ms, window.place))
        if bounds := arrow.bounds:
            _check_walks(arrow, bounds)
            repeat = Repeat(bounds.least, bounds.most, bool(arrow.in_order), bool(arrow.simple), place=bounds.place)
            if conditions := [*equalities, *where]:
                self.per_edge[len(self.edges)] = conditions
        else:
            (self._of_the_rest if arrow.var else self._of_unnamed_edges).extend(equalities)
            self._of_the_rest += where
        self.edges.append(Edge(var, src, dst, arrow.labels, arrow.directed, window, repeat, place=arrow.place))

    def _made_up(self, letter: str) -> str:
        self._statement.unnamed[letter] += 1
        return f"{ANONYMOUS}{letter}{self._statement.unnamed[letter]}"

    def _bound(self, kinds: dict[str, Kind]) -> dict[str, Kind]:
        subject = self._statement.subject
        for node in self.nodes:
            if (kind := kinds.setdefault(node.var, "node")) != "node":
                raise fault(node.place, f"`{node.var}` is both {A_KIND[kind]} and a node in {subject}. Rename one.")
        for edge in self.edges:
            if known := kinds.get(edge.var):
                clash = "the name of two edges" if known in ("edge", "path") else f"both {A_KIND[known]} and an edge"
                raise fault(edge.place, f"`{edge.var}` is {clash} in {subject}. Rename one.")
            kinds[edge.var] = "path" if edge.repeat else "edge"
        return kinds


def _equalities(var: str, entries: Sequence[written.Entry]) -> Iterator[Form]:
    for name, value, place in entries:
        yield written.Operation("=", (Attribute(var, name, place=place), value), place)


def _check_walks(arrow: written.Arrow, bounds: written.Bounds) -> None:
    causes = {
        "a name": arrow.var,
        "`WITHIN`": arrow.window,
        "`IN ORDER`": arrow.in_order,
        "`SIMPLE`": arrow.simple,
        "a condition": arrow.where or arrow.entries,
    }
    cause = next((cause for cause, part in causes.items() if part), None)
    if cause and (bounds.most is None or bounds.most > MAX_WALK):
        reason = f"This path has {cause}, so each walk is a match, and their number can multiply with each edge."
        remedy = f"Give it an upper bound of at most {MAX_WALK}, as in `*{min(bounds.least, 8)}..8`."
        raise fault(bounds.place, f"{reason} {remedy} A path with no name and no options needs none.")
