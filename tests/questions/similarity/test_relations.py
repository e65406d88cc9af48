from collections import Counter
from itertools import product
from random import Random

import numpy as np
import pytest

from stream_engine.language.paths import PathStep, chain
from stream_engine.questions.similarity import walks
from stream_engine.questions.similarity.metapaths import MetaPathFinder
from stream_engine.questions.similarity.queries import answer
from stream_engine.questions.similarity.relations import relsim
from stream_engine.questions.similarity.walks import Walker
from tests.questions.similarity.support import BruteForce, engine_of, random_links


def relsim_of(candidates, weights, examples):
    numbers = np.array(candidates, float)
    pair, path = numbers.nonzero()
    return relsim(pair, path, numbers[pair, path], np.array(weights), np.array(examples, float)).tolist()


def test_relsim_of_the_papers_vectors():
    """The paper prints other values, which do not follow from its formula."""
    assert relsim_of([[1, 0, 1]], [0.8, 0, 0.2], [[1, 1, 2]]) == pytest.approx([0.9091], abs=1e-4)
    candidates, examples = [[1, 0, 1, 2, 3], [0, 1, 0, 0, 0], [1, 0, 3, 1, 2]], [[1, 1, 2, 1, 3], [1, 1, 0, 1, 1]]
    scores = relsim_of(candidates, [0.45, 0.25, 0.15, 0.05, 0.1], examples)
    assert scores == pytest.approx([0.7286, 0.3835, 0.7000], abs=1e-4)


@pytest.fixture(scope="module")
def founders():
    """Pairs 0 to 5 founded a firm, 0 to 3 and 6 went to school together, and everybody lives on Earth."""
    links = [(f"{who}{n}", "lives_on", "Earth") for who in "ab" for n in range(9)]
    links += [(f"{who}{n}", "founded", f"firm{n}") for who in "ab" for n in range(6)]
    links += [(f"{who}{n}", "studied_at", f"school{n}") for who in "ab" for n in (0, 1, 2, 3, 6)]
    people = {src: "Person" for src, _, _ in links}
    return engine_of([*links, ("fund", "founded", "firm5")], people | {"fund": "Fund"})


def test_paths_that_any_pair_has_get_no_weight_and_pairs_rank_by_those_they_share(founders):
    found = answer(founders, {"examples": [["a0", "b0"], ["a1", "b1"]], "top": 100})
    assert found["paths"] == [
        {"path": "founded/^founded", "weight": 0.5},
        {"path": "studied_at/^studied_at", "weight": 0.5},
    ]
    scores = {(pair["src"], pair["dst"]): pair["score"] for pair in found["pairs"]}
    expected = {(f"{x}{n}", f"{y}{n}"): 1 if n < 4 else 2 / 3 for x, y in ("ab", "ba") for n in range(7)}
    del expected["a0", "b0"], expected["a1", "b1"]
    assert scores == pytest.approx(expected)
    assert found["pairs"][-1]["paths"] == ["studied_at/^studied_at"]


def test_a_path_that_only_some_examples_have_weighs_less(founders):
    found = answer(founders, {"examples": [["a0", "b0"], ["a4", "b4"], ["a5", "b5"]]})
    assert found["paths"][0]["path"] == "founded/^founded"
    assert found["paths"][0]["weight"] >= 0.8


def test_one_example_is_enough(founders):
    found = answer(founders, {"examples": [["a4", "b4"]], "top": 1})
    assert found["paths"][0]["path"] == "founded/^founded"
    assert (found["pairs"][0]["src"], found["pairs"][0]["dst"]) == ("a0", "b0")


def test_examples_that_nothing_joins_get_a_note(founders):
    found = answer(founders, {"examples": [["a0", "b0"]], "max_length": 1})
    assert found == {
        "pairs": [],
        "paths": [],
        "notes": ["No path of up to 1 steps joins the two nodes of any example."],
    }


def test_the_only_pair_of_a_graph_has_its_path_and_no_like():
    found = answer(engine_of([("x", "a", "y")]), {"examples": [["x", "y"]]})
    assert (found["pairs"], found["paths"]) == ([], [{"path": "a", "weight": 1}])


def test_the_ranking_is_the_same_in_parts(monkeypatch):
    links = random_links(Random(0), nodes=200, links=400)
    engine, request = engine_of(links), {"examples": [links[0][::2], links[1][::2]], "max_length": 1, "top": 30}
    whole = answer(engine, request)
    monkeypatch.setattr(walks, "MAX_ROWS", 100)
    assert answer(engine, request) == whole
    assert len(whole["pairs"]) == 30


@pytest.mark.parametrize("seed", range(4))
def test_every_meta_path_is_found_with_its_walks(seed):
    links = random_links(Random(seed), nodes=7, links=22)
    graph, brute, pairs = engine_of(links).graph, BruteForce(links), [("n0", "n1"), ("n2", "n0")]
    steps = [PathStep(label, forward) for label in "ab" for forward in (True, False)]
    expected = [
        Counter(
            path
            for length in range(1, 5)
            for path in map(chain, product(steps, repeat=length))
            for walk in brute.walks(path, src)
            if walk[-1] == dst and not {src, dst} & set(walk[1:-1])
        )
        for src, dst in pairs
    ]
    src, dst = np.array([[graph.names.code(node) for node in pair] for pair in pairs]).T
    found = MetaPathFinder(Walker(graph), src, dst).find(4, examples=1)
    assert {path: numbers.tolist() for path, numbers in found.items()} == {
        path: [count, expected[1][path]] for path, count in expected[0].items()
    }
    assert found
