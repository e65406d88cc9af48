"""Finds among many rules the few that could match a canonical graph, without looking at the others.

A trie leads by labels and constants to shelves of rules that differ only in thresholds and confidence. A shelf is a
tree over those, in which each rule that is found costs a logarithm of the shelf's size. Rules are found one at a time,
so a proof that needs only the first of 10,000 pays for only that one.
"""

import math
from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from heapq import heapify, heappop, heappush
from itertools import product
from operator import le
from typing import Any, Generic, TypeAlias, TypeVar

from stream_engine.language.reasoning.canonical import Canonical
from stream_engine.language.reasoning.needs import Choice, Scale, Threshold, all_needs, offers, plain_needs
from stream_engine.language.reasoning.proofs import Prover
from stream_engine.language.reasoning.scopes import MatchScope, concluded
from stream_engine.language.syntax import DeduceRule, PredictRule

R = TypeVar("R", bound=DeduceRule | PredictRule)

FEW = 32
"""So many rules are quicker tried than told apart by more than their labels and constants."""
_LOOK_STEPS = 0.25
"""What a look at a branch or at a part of a shelf costs, in the steps of a proof."""

Demands: TypeAlias = tuple[float, ...]
"""A rule's rank on each of some scales, and then minus its confidence. An offer must be at least as high in each."""


class _Shelf:
    """A binary tree in an array, with the root at 1, over rules in the order of their demands.

    Each part holds the least of each demand below it, and the first position in the file.
    """

    def __init__(self, number: int, scales: tuple[Scale, ...], alike: bool, rules: list[tuple[Demands, int]]) -> None:
        self.number, self.scales, self.size = number, scales, len(rules)
        self.alike = alike and len(rules) > 1
        """Whether there are several rules, which differ only in their conditions."""
        leaves = sorted(rules)
        self.least = [demands for demands, _ in leaves] * 2
        self.first = [position for _, position in leaves] * 2
        for part in range(self.size - 1, 0, -1):
            self._join(part)

    def drop(self, part: int) -> None:
        self.least[part] = (*self.least[part][:-1], math.inf)
        while part := part // 2:
            self._join(part)

    def _join(self, part: int) -> None:
        self.least[part] = tuple(map(min, self.least[2 * part], self.least[2 * part + 1]))
        self.first[part] = min(self.first[2 * part], self.first[2 * part + 1])


@dataclass
class _Branch:
    children: dict[int, "_Branch"] = field(default_factory=dict)
    shelves: dict[tuple[Hashable, Hashable], list[_Shelf]] = field(default_factory=dict)
    """By an effect of their rules, and by one option of a choice that those need, or `None`."""


class RuleIndex(Generic[R]):
    """Rules under what their patterns need, and under their `effects`."""

    def __init__(self, rules: Sequence[R], effects: Callable[[R], Collection[Hashable]] = lambda _: [None]) -> None:
        self._rules = rules
        needs = [dict.fromkeys((all_needs if len(rules) > FEW else plain_needs)(rule.pattern)) for rule in rules]
        choices = [[need for need in own if not isinstance(need, Threshold)] for own in needs]
        self._uses = Counter(option for own in choices for choice in own for option in choice)
        self._codes = {option: code for code, option in enumerate(self._uses)}
        self._marks: defaultdict[Scale, list[Any]] = defaultdict(list)
        for scale, value in {need for own in needs for need in own if isinstance(need, Threshold)}:
            self._marks[scale].append(value)
        for marks in self._marks.values():
            marks.sort()

        shapes = Counter(map(_shape, rules))
        groups = defaultdict(list)
        for position, rule in enumerate(rules):
            path = tuple(sorted(self._codes[key] for choice in choices[position] if len(choice) == 1 for key in choice))
            wide = [choice for choice in choices[position] if len(choice) > 1]
            options = min(wide, key=lambda choice: min(self._uses[key] for key in choice), default=[None])
            ranks = self._ranks(needs[position])
            scales, shape = tuple(sorted(ranks, key=repr)), _shape(rule)
            demands = (*(ranks[scale] for scale in scales), -confidence(rule))
            for key in product(effects(rule), options):
                groups[path, key, scales, shape if shapes[shape] > FEW else None].append((demands, position))

        self._root = _Branch()
        self._leaves: defaultdict[str, list[tuple[_Shelf, int]]] = defaultdict(list)
        for number, ((path, key, scales, shape), members) in enumerate(groups.items()):
            self._shelve(path, key, _Shelf(number, scales, shape is not None, members))

    def drop(self, rule: R) -> None:
        """Leave the rule out of every search that names a least confidence."""
        for shelf, part in self._leaves[rule.name]:
            shelf.drop(part)

    def possible_in(
        self,
        graph: Canonical,
        prover: Prover,
        least_confidence: float = -math.inf,
        effects: Collection[Hashable] = (None,),
    ) -> Iterator[R]:
        """The rules with one of `effects` whose needs the graph meets now, in the order of the file."""
        if not self._rules:
            return
        offered = list(offers(graph))
        ranks = self._ranks(offered)
        waiting = []
        for shelf in self._shelves(offered, effects, prover):
            most = (*(ranks.get(scale, -math.inf) for scale in shelf.scales), -least_confidence)
            if all(map(le, shelf.least[1], most)):
                waiting.append((shelf.first[1], shelf.number, 1, shelf, most))
        heapify(waiting)
        last, spent = None, set()
        while waiting:
            position, number, part, shelf, most = heappop(waiting)
            prover.spend(_LOOK_STEPS)
            if number in spent:
                continue
            if part < shelf.size:
                for half in (2 * part, 2 * part + 1):
                    if all(map(le, shelf.least[half], most)):
                        heappush(waiting, (shelf.first[half], number, half, shelf, most))
            elif position != last:
                last = position
                yield self._rules[position]
                if shelf.alike and _adds_nothing(self._rules[position], graph, prover):
                    spent.add(number)

    def _shelve(self, path: Sequence[int], key: tuple[Hashable, Hashable], shelf: _Shelf) -> None:
        branch = self._root
        for code in path:
            branch = branch.children.setdefault(code, _Branch())
        branch.shelves.setdefault(key, []).append(shelf)
        for part in range(shelf.size, 2 * shelf.size):
            self._leaves[self._rules[shelf.first[part]].name].append((shelf, part))

    def _shelves(
        self, offered: Sequence[Choice | Threshold], effects: Collection[Hashable], prover: Prover
    ) -> Iterator[_Shelf]:
        choices = [offer for offer in offered if not isinstance(offer, Threshold)]
        codes = {self._codes[option] for choice in choices for option in choice if option in self._codes}
        # A rule that takes an offer lists all of its options, so it is enough to look under the rarest.
        options = {min(choice, key=lambda option: (self._uses[option], repr(option))) for choice in choices}
        keys = set(product(effects, [None, *options]))
        branches = [self._root]
        while branches:
            branch = branches.pop()
            shelves = [shelf for key in branch.shelves.keys() & keys for shelf in branch.shelves[key]]
            prover.spend(_LOOK_STEPS * (1 + len(shelves)))
            yield from shelves
            branches += (branch.children[code] for code in branch.children.keys() & codes)

    def _ranks(self, items: Collection[Choice | Threshold]) -> dict[Scale, float]:
        """The strictest threshold on each scale, as its rank among those that the rules have."""
        ranks: dict[Scale, float] = {}
        for item in items:
            if isinstance(item, Threshold) and (marks := self._marks.get(item.scale)):
                rank = bisect_right(marks, item.value) if item.scale.rising else -bisect_left(marks, item.value)
                ranks[item.scale] = max(rank, ranks.get(item.scale, rank))
        return ranks


def confidence(rule: DeduceRule | PredictRule) -> float:
    return 1.0 if rule.confidence is None else rule.confidence


def _shape(rule: DeduceRule | PredictRule) -> Hashable:
    return (replace(rule.pattern, where=None), rule.heads) if isinstance(rule, DeduceRule) else None


def _adds_nothing(rule: DeduceRule | PredictRule, graph: Canonical, prover: Prover) -> bool:
    """Whether the graph has all that the rule could deduce in it, whatever its condition."""
    assert isinstance(rule, DeduceRule)
    matches = prover.matches(graph, replace(rule.pattern, where=None), MatchScope({}, None))
    return all(graph.fact(one, scope) in graph.deduced for scope in matches for one in concluded(rule))
