"""Entities: the nodes that merges connect.

Only a spanning forest of the merges is kept, as facts with ranks, so a hundred duplicates take 99 rows. When one of
those goes, its tree falls in two. Both halves are toured at an equal cost until the smaller is known, and the rules are
asked for merges from its nodes alone. Entities are named as the step ends, so a split that is mended shows nowhere.

Where both halves are large, a merge between them is usually close by. Trees have roots, so a climb tells which side a
node is on, and such a merge is looked for during the tour. That is left out in a cycle, where it would upset the ranks.
"""

from typing import Any, Final, final

from mypy_extensions import i64

from stream_engine.core.deduction.facts import Reported
from stream_engine.core.matching.clauses import Clause
from stream_engine.core.matching.goals import Gain, Quota
from stream_engine.core.matching.search import Context, Goal, Member, Search
from stream_engine.core.store.columns import Column, Stack
from stream_engine.core.store.index import BY_DST, BY_SRC
from stream_engine.core.store.rows import ANY_RANK, NOW, RANK
from stream_engine.core.store.store import attribute_label
from stream_engine.core.store.table import Table
from stream_engine.formats.messages.results import Block
from stream_engine.language.atoms import ENTITY, MERGED

_CLIMB: Final = 4096
"""Climbing may take so many steps, and 16 more for each node of a tour."""


@final
class Tour:
    """The nodes of a tree, found one node's neighbours at a time."""

    def __init__(self, forest: Table) -> None:
        self._forest: Final = forest
        self.nodes: Final = Stack()
        self.parents: Final = Stack()
        self._at: i64 = 0

    def start(self, node: i64) -> None:
        self.nodes.size = self.parents.size = self._at = 0
        self.nodes.push(node)
        self.parents.push(0)

    def is_done(self) -> bool:
        return self._at == self.nodes.size

    def next_node(self) -> i64:
        return self.nodes[self._at]

    def next_cost(self) -> i64:
        node = self.next_node()
        return self._forest.index(BY_SRC).count(node) + self._forest.index(BY_DST).count(node)

    def advance(self) -> None:
        forest, node, parent = self._forest, self.nodes[self._at], self.parents[self._at]
        self._at += 1
        for near in range(i64(2)):
            index = forest.index(near)
            row = index.head(node)
            while row:
                far = forest.cells[4 * row + 1 - near]
                if forest.cells[4 * row + near] == node and far != parent and forest.mark(row) & NOW:
                    self.nodes.push(far)
                    self.parents.push(node)
                row = index.older(row)

    def whole(self, node: i64) -> Stack:
        self.start(node)
        while not self.is_done():
            self.advance()
        return self.nodes


@final
class Crossing(Goal):
    """Ends at a match whose other end lies under the root `beyond`, or once it has climbed `steps` times."""

    def __init__(self, parents: Column) -> None:
        self._parents: Final = parents
        self.steps: i64 = 0
        self.near: i64 = 0
        self.beyond: i64 = 0
        self.found: tuple[int, int] | None = None

    def root(self, node: i64) -> i64:
        while node < self._parents.size() and self._parents[node] and self.steps > 0:
            node, self.steps = self._parents[node], self.steps - 1
        return node

    def take(self, search: Search) -> bool:
        one, other = search.codes[search.head[0]], search.codes[search.head[1]]
        if self.root(one + other - self.near) == self.beyond and self.steps > 0:
            self.found = one, other
        return self.found is not None or self.steps <= 0


@final
class Entities(Reported):
    """Each tree has a number, and a node that is in none has 0. `names` has a row from each member to the least id."""

    def __init__(self, context: Context, to_report: list[Any]) -> None:
        store = context.store
        super().__init__(store, store.table(MERGED.name), MERGED.name, to_report)
        self.is_published, self.is_choosy = False, True
        self.names: Final = store.table(attribute_label(ENTITY.name))
        self.is_recursive = False
        """If so, the merges of a round are made at its end, in an order that does not depend on the search."""
        self._proposed: Final[dict[int, Member]] = {}
        self.context = context
        self._trees: Final = Column()
        self._parents: Final = Column()
        self._crossing: Final = Crossing(self._parents)
        self._mended: i64 = 0
        self._sizes: Final = Stack()
        self._least: Final = Stack()
        """For each tree, the node that it was last named after, or 0."""
        self._free: Final = Stack()
        self._felled: Final = Stack()
        self._moved: Final = Stack()
        self._parted: Final[dict[int, int]] = {}
        """The nodes that splits have taken from a tree, each with that tree."""
        self._one: Final = Tour(self.table)
        self._other: Final = Tour(self.table)
        self._new_tree()
        for row in range(i64(1), self.table.size):
            if self.table.mark(row) & NOW and not self._tree(self.table.src(row)):
                members, tree = self._one.whole(self.table.src(row)), self._new_tree()
                self._move(members, tree)
                self._hang(0)
                self._least.column[tree] = self._least_of(members, members[0])
        self._moved.clear()

    def locate(self, search: Search) -> i64:
        one, other = search.codes[search.head[0]], search.codes[search.head[1]]
        return self.table.find_deduced(one, other)

    def load(self, search: Search, row: i64) -> bool:
        return search.bind_ends(self.table.src(row), self.table.dst(row))

    def is_needless(self, search: Search) -> bool:
        return self._are_one(search.codes[search.head[0]], search.codes[search.head[1]])

    def owns(self, search: Search) -> bool:
        if self.is_needless(search):
            return False
        if self.is_recursive:
            self._proposed[search.codes[search.head[0]] << 31 | search.codes[search.head[1]]] = search.member
        return not self.is_recursive

    def admit(self, search: Search, row: i64, rank: i64) -> None:
        self.restore(row or self.table.add(search.codes[search.head[0]], search.codes[search.head[1]], RANK), rank)

    def merge(self, gain: Gain) -> None:
        """End a round."""
        for pair in sorted(self._proposed):
            one, other = pair >> 31, pair & 0x7FFF_FFFF
            if not self._are_one(one, other):
                row = self.table.find_deduced(one, other)
                gain.count(self._proposed[pair], self.table.mark(row))
                self.restore(row or self.table.add(one, other, RANK), gain.rank)
        self._proposed.clear()

    def restore(self, row: i64, rank: i64) -> None:
        stays, goes = self.table.src(row), self.table.dst(row)
        if self._sizes[self._tree(stays)] < self._sizes[self._tree(goes)]:
            stays, goes = goes, stays
        if not self._tree(stays):
            self._move(self._one.whole(stays), self._new_tree())
        self._move(self._one.whole(goes), self._tree(stays))
        self._hang(stays)
        super().restore(row, rank)

    def dismiss(self, row: i64) -> None:
        super().dismiss(row)
        one, other, tree = self._one, self._other, self._tree(self.table.src(row))
        one.start(self.table.src(row))
        other.start(self.table.dst(row))
        upper, lower = (one, other) if self._parents[other.nodes[0]] == one.nodes[0] else (other, one)
        self._parents[lower.nodes[0]], self._crossing.steps = 0, _CLIMB
        top: i64 = 0
        lead: i64 = 0
        while not (one.is_done() or other.is_done()):
            cost, other_cost = one.next_cost(), other.next_cost()
            tour = one if lead + cost <= other_cost else other
            lead += cost if tour is one else -other_cost
            self.context.spend(1, None)
            if min(one.nodes.size, other.nodes.size) > self.context.few and not self.is_recursive:
                self._crossing.steps += 16
                top = top or self._crossing.root(upper.nodes[0])
                if self._mend(tour.next_node(), top if tour is lower else lower.nodes[0], tour is lower):
                    return
            tour.advance()
        part, rest = (one.nodes, other.nodes) if one.is_done() else (other.nodes, one.nodes)
        for at in range(part.size):
            self._parted.setdefault(part[at], tree)
        self._move(part, self._new_tree() if part.size > 1 else 0)
        self._moved.push(rest[0])
        if self._sizes[tree] == 1:
            self._move(rest, 0)

    def reunite(self, gain: Gain, below: i64) -> None:
        """Seek merges from the nodes that were parted, but not from those that are back where they were."""
        gain.held.count, self._mended = gain.held.count + self._mended, 0
        for node, tree in self._parted.items():
            if self._tree(node) != tree:
                self._search_from(node, gain, below)

    def rename(self, held: Quota) -> None:
        """End a step."""
        arrivals: dict[int, Stack] = {}
        for node in dict.fromkeys([self._moved[at] for at in range(self._moved.size)]):
            if not (tree := self._tree(node)):
                self._call(node, node, held)
            elif (members := arrivals.get(tree)) is None:
                (members := arrivals.setdefault(tree, Stack())).push(node)
            else:
                members.push(node)
        for number, members in arrivals.items():
            former = self._least[number]
            least = self._least_of(members, former) if former and self._tree(former) == number else 0
            if not least or least != former:
                members = self._one.whole(members[0])
                least = self._least.column[number] = self._least_of(members, members[0])
            for at in range(members.size):
                self._call(members[at], least, held)
        while self._felled.size:
            self._free.push(self._felled.pop())
        self._moved.clear()
        self._parted.clear()

    def current(self, blocks: list[Block]) -> None:
        pass

    def _mend(self, node: i64, beyond: i64, is_lower: bool) -> bool:
        """Join two halves by a merge of a node with one under the root `beyond`, if it has any."""
        crossing = self._crossing
        crossing.near, crossing.beyond, crossing.found = node, beyond, None
        if crossing.steps < _CLIMB // 8 or self._parents[beyond] or (found := self._cross(node)) is None:
            return False
        one, other = found
        child: i64 = node if is_lower else one + other - node
        parent: i64 = one + other - child
        while child:  # The lower half hangs from the merge now.
            above, self._parents[child] = self._parents[child], parent
            parent, child = child, above
        super().restore(self.table.find_deduced(one, other) or self.table.add(one, other, RANK), 1)
        self._mended += 1
        return True

    def _cross(self, node: i64) -> tuple[int, int] | None:
        self._search_from(node, self._crossing, ANY_RANK)
        return self._crossing.found

    def _search_from(self, node: i64, goal: Goal, below: i64) -> None:
        clauses: list[Clause] = self.clauses
        for clause in clauses:
            for end in range(2):
                search = clause.start(self, goal, below)
                search.codes[search.head[end]] = node
                if search.run(clause.partial[end].first()):
                    return

    def _hang(self, parent: i64) -> None:
        """Let the tree of the last whole tour hang from a node."""
        tour = self._one
        for at in range(tour.nodes.size):
            self._parents[tour.nodes[at]] = tour.parents[at]
        self._parents[tour.nodes[0]] = parent

    def _tree(self, node: i64) -> i64:
        if node < self._trees.size():
            return self._trees[node]
        return 0

    def _are_one(self, one: i64, other: i64) -> bool:
        return self._tree(one) != 0 and self._tree(one) == self._tree(other)

    def _new_tree(self) -> i64:
        if self._free.size:
            tree = self._free.pop()
            self._least.column[tree] = 0
            return tree
        self._sizes.push(0)
        self._least.push(0)
        return self._sizes.size - 1

    def _move(self, nodes: Stack, tree: i64) -> None:
        """They are all of one tree, or of none."""
        former = self._tree(nodes[0])
        if self._trees.size() < len(self.store.names.names):
            self._trees.resize(self.store.names.holds.size())
            self._parents.resize(self._trees.size())
        for at in range(nodes.size):
            self._trees[nodes[at]] = tree
            self._moved.push(nodes[at])
        if tree:
            self._sizes.column[tree] += nodes.size
        if former:
            self._sizes.column[former] -= nodes.size
            if not self._sizes[former]:
                self._felled.push(former)

    def _least_of(self, nodes: Stack, least: i64) -> i64:
        ids = self.store.names.names
        least_id: str = ids[least]
        for at in range(nodes.size):
            other_id: str = ids[nodes[at]]
            if other_id < least_id:
                least, least_id = nodes[at], other_id
        return least

    def _call(self, node: i64, least: i64, held: Quota) -> None:
        names, values = self.names, self.store.values
        name = None if node == least else self.store.names.names[least]
        for row in names.deduced_from(node):
            if values.names[names.dst(row)] == name:
                return
            names.lower_row(row)
            held.count -= 1
        if name is not None:
            names.raise_row(names.find_deduced(node, values.code(name)) or names.add(node, values.hold(name), RANK))
            held.count += 1
