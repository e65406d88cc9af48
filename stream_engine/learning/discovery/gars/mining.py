"""From a graph to a cover of its DEDUCE rules: reduce, sample, search level by level, count exactly, and cover."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from stream_engine.arrays import distinct
from stream_engine.core.store.graph import Graph, attribute_name
from stream_engine.errors import InputError, did_you_mean
from stream_engine.formats.messages.updates import Updates
from stream_engine.language.reasoning.implication import cover
from stream_engine.language.syntax import DeduceRule
from stream_engine.learning.discovery.gars import levels
from stream_engine.learning.discovery.gars.atoms import Agree, CandidateRule, Has, Head, PathAtom
from stream_engine.learning.discovery.gars.counting import Counter
from stream_engine.learning.discovery.gars.examples import Examples, Sampler
from stream_engine.learning.discovery.gars.matrices import Matrices
from stream_engine.learning.discovery.gars.options import GarOptions
from stream_engine.learning.discovery.gars.reduction import DistinctLinks, reduced
from stream_engine.learning.discovery.gars.writing import rule_of
from stream_engine.learning.models.links import LinkModel

MAX_CONSTANTS = 100
"""How many of the commonest values of an attribute, or neighbours by a role, get rules of their own."""
MAX_RULES = {PathAtom: 200, Agree: 20, Has: 10}
"""How many rules one search keeps, by the kind of its head."""
SEARCH_SHARE = 0.85
"""Of the time budget. The rest is for the cover."""


class _HeadSearch(NamedTuple):
    head: Head
    lengths: tuple[int, ...] = ()
    """Those of the paths to try."""


def mine_gars(
    updates: Updates,
    options: GarOptions | None = None,
    *,
    model: tuple[str, LinkModel] | None = None,
    progress: Callable[[str], None] = lambda line: None,
) -> list[DeduceRule]:
    """Rules that hold in the graph that `updates` leave, most confident first. Times play no part.

    `model` is a link predictor that rules may call, with the name of its `MODEL` line. Unless time runs out, the
    result depends on nothing but the graph and the options.
    """
    options = options or GarOptions()
    started = time.monotonic()
    store = Graph.of(updates)
    labels, attributes = _targets(store, options.targets)
    links = DistinctLinks.of(store)
    if options.targets and not attributes and not options.whole_graph:
        whole, links = len(links.src), reduced(links, labels, options.min_support, options.max_nodes - 1)
        progress(f"{len(links.src):,} of {whole:,} links bear on the targets")
    graph = Matrices(store, links, options.min_support)
    miner = _Miner(
        Counter(graph, model[1] if model else None),
        _targets(store, ())[1],
        options,
        lambda: time.monotonic() - started > SEARCH_SHARE * options.seconds,
    )
    candidates = miner.run(list(_jobs(graph, labels, attributes, options)), progress)
    candidates.sort(key=lambda candidate: (-candidate.confidence, -candidate.support, len(candidate.body)))
    rules = [rule_of(found, number, graph, model[0] if model else "") for number, found in enumerate(candidates, 1)]
    kept = cover(rules, lambda: time.monotonic() - started > options.seconds)
    progress(f"{len(kept):,} rules cover the {len(rules):,} that were found")
    return [rule for rule in kept if isinstance(rule, DeduceRule)]


def _targets(store: Graph, wanted: Sequence[str]) -> tuple[list[int], list[int]]:
    """The codes of the edge labels and of the attributes that are wanted."""
    names = store.labels.names
    labels = {names[code]: code for code in distinct(store.edges().label).tolist()}
    attributes = {attribute_name(names[code]) or "": code for code in distinct(store.attributes().label).tolist()}
    attributes.pop("id", None)  # In a rule, `x.id` is the node's id.
    for name in wanted:
        if name not in labels and name not in attributes:
            hint = did_you_mean(name, [*labels, *attributes]) or " Check --target."
            raise InputError(f"the data has no label or attribute `{name}`.{hint}")
    return (
        [code for name, code in labels.items() if name in wanted or not wanted],
        [code for name, code in attributes.items() if name in wanted or not wanted],
    )


def _jobs(graph: Matrices, labels: list[int], attributes: list[int], options: GarOptions) -> Iterator[_HeadSearch]:
    """General rules first, then those with a constant in the head, then the costly long paths."""
    sizes = {label: len(graph.steps(2 * label)[0]) for label in labels}
    links = [
        PathAtom((2 * label,))
        for label in sorted(labels, key=lambda label: -sizes[label])
        if sizes[label] >= options.min_support
    ]
    short = tuple(range(1, min(options.max_nodes, 3)))
    heads: list[Head] = [*links, *map(Agree, attributes)]
    yield from (_HeadSearch(head, short) for head in heads if short)

    holders = np.diff(graph.holders.indptr)
    constants = []
    for (kind, key), group in groupby(range(len(graph.features)), lambda at: graph.features[at][:2]):
        if (kind == "value" and key in attributes) or (kind == "neighbour" and key // 2 in sizes):
            constants += sorted(group, key=lambda at: -holders[at])[:MAX_CONSTANTS]
    yield from (_HeadSearch(Has("x", graph.features[at])) for at in sorted(constants, key=lambda at: -holders[at]))

    yield from (_HeadSearch(head, (1, 3)) for head in links if options.max_nodes > 3)


@dataclass
class _Miner:
    counter: Counter
    attributes: list[int]
    options: GarOptions
    out_of_time: Callable[[], bool]

    def run(self, jobs: list[_HeadSearch], progress: Callable[[str], None]) -> list[CandidateRule]:
        """Threads are enough, since sparse products and sorting release the interpreter's lock."""
        found: dict[tuple[Head, object], CandidateRule] = {}
        pool, unfinished = ThreadPoolExecutor(self.options.workers), 0
        try:
            for done, (candidates, finished) in enumerate(pool.map(self._attempt, jobs, range(len(jobs))), 1):
                found.update(((candidate.head, candidate.body), candidate) for candidate in candidates)
                unfinished += not finished
                if finished and 10 * done // len(jobs) > 10 * (done - 1) // len(jobs):
                    progress(f"{done:,} of {len(jobs):,} searches done, {len(found):,} rules found")
        finally:
            pool.shutdown(cancel_futures=True)
        if unfinished:
            progress(
                f"time ran out with {unfinished:,} of {len(jobs):,} searches unfinished; allow more, or name targets"
            )
        return list(found.values())

    def _attempt(self, job: _HeadSearch, number: int) -> tuple[list[CandidateRule], bool]:
        if self.out_of_time():
            return [], False
        options = self.options
        examples = self._examples(job, None if options.whole_graph else np.random.default_rng([options.seed, number]))
        candidates = list(levels.search(examples, options.max_nodes, options.min_confidence, self.out_of_time))
        most = MAX_RULES[type(job.head)]
        if not examples.is_whole:
            recounts = (
                self.counter.recount(candidate, options.min_confidence)
                for candidate in _best(candidates, 2 * most)
                if not self.out_of_time()
            )
            candidates = [
                found
                for found in recounts
                if found and found.support >= examples.min_support and found.confidence >= options.min_confidence
            ]
        return _best(levels.minimal(candidates), most), not self.out_of_time()

    def _examples(self, job: _HeadSearch, random: np.random.Generator | None) -> Examples:
        sampler = Sampler(self.counter, self.attributes, self.options.min_support, random, self.out_of_time)
        if isinstance(job.head, Has):
            return sampler.of_nodes(job.head)
        if isinstance(job.head, Agree):
            return sampler.of_agreements(job.head, max(job.lengths))
        return sampler.of_links(job.head, job.lengths)


def _best(candidates: list[CandidateRule], most: int) -> list[CandidateRule]:
    return sorted(candidates, key=lambda candidate: -candidate.support * candidate.confidence)[:most]
