from random import Random

import numpy as np
import pytest

from stream_engine.errors import InputError, LimitError
from stream_engine.language.paths import parse_path
from stream_engine.questions.similarity import pathsim, walks
from stream_engine.questions.similarity.pathsim import pair_scores
from stream_engine.questions.similarity.queries import answer
from stream_engine.questions.similarity.walks import Walker
from tests.questions.similarity.support import BruteForce, engine_of, random_links, random_path, updates_of

BASKETS = [
    (buyer, "buys", item)
    for buyer, items in {"ada": "tea jam", "bob": "tea jam oil", "cy": "tea", "di": "oil"}.items()
    for item in items.split()
]


def ranking(engine, node, path, **more):
    return answer(engine, {"node": node, "path": path, **more})["nodes"]


def all_pair_scores(engine, path, nodes, connectors=()):
    codes = np.array([engine.graph.names.code(node) for node in nodes])
    left, right = codes.repeat(len(codes)), np.tile(codes, len(codes))
    scores = pair_scores(Walker(engine.graph, connectors), parse_path(path), left, right)
    return [None if np.isnan(score) else score for score in scores.tolist()]


def test_a_ranking_leaves_out_the_node_itself_and_zero_scores():
    assert ranking(engine_of(BASKETS), "ada", "buys/^buys") == [
        {"node": "bob", "score": 2 * 2 / (2 + 3)},
        {"node": "cy", "score": 2 * 1 / (2 + 1)},
    ]


@pytest.mark.parametrize("with_connectors", [False, True])
def test_scores_equal_brute_force_walk_counts(with_connectors):
    scored = 0
    for seed in range(60):
        random = Random(seed)
        links = random_links(random)
        nodes = sorted({node for src, _, dst in links for node in (src, dst)})
        connectors = random.sample(nodes, 3) if with_connectors else []
        labels = ["Joint"] if with_connectors else []
        half = random_path(random, depth=1 + seed % 2)
        path = f"({half})/^({half})" if seed % 3 == 0 else f"{half}/{random_path(random, depth=1)}"
        engine, brute = engine_of(links, dict.fromkeys(connectors, "Joint")), BruteForce(links, connectors)

        expected = [brute.score(parse_path(path), left, right) for left in nodes for right in nodes]
        assert all_pair_scores(engine, path, nodes, labels) == expected, (seed, path)
        assert ranking(engine, nodes[0], path, connectors=labels) == brute.ranking(parse_path(path), nodes[0])
        scored += sum(0 < (score or 0) != 1 for score in expected)
    assert scored > 150


@pytest.mark.parametrize("path", ["a/^a", "a/[b]/^a", "a/b/^b/^a", "a/(b|^b)/^a", "a/^b"])
def test_pruning_loses_no_node_and_no_tie(path, monkeypatch):
    monkeypatch.setattr(pathsim, "_FIRST_ROUND", 1)
    links = random_links(Random(1), nodes=20, links=130)
    engine, brute = engine_of(links), BruteForce(links)
    for node in ("n0", "n1", "n2"):
        expected = brute.ranking(parse_path(path), node)
        for top in (1, 3):
            assert ranking(engine, node, path, top=top) == expected[:top]


def test_work_that_is_too_wide_is_split_until_one_node_is_left(monkeypatch):
    links = random_links(Random(2), nodes=12, links=50)
    engine, nodes, path = engine_of(links), sorted({src for src, _, _ in links}), "a/[b/a]/b/^b/^a"
    whole = all_pair_scores(engine, path, nodes)
    monkeypatch.setattr(walks, "MAX_ROWS", 60)
    assert all_pair_scores(engine, path, nodes) == whole
    monkeypatch.setattr(walks, "MAX_ROWS", 1)
    with pytest.raises(LimitError, match="shorter path"):
        all_pair_scores(engine, path, nodes)


def test_a_link_counts_once_whether_repeated_or_deduced_and_not_once_deleted():
    engine = engine_of(
        [*BASKETS, ("di", "orders", "tea")], rules="RULE r MATCH (x)-[:orders]->(y) DEDUCE (x)-[:buys]->(y);"
    )
    again = [{"src": "di", "label": "buys", "dst": "tea", "t": t} for t in (1, 2)]
    engine.apply(updates_of([*again, {"op": "delete", "node": "bob"}]))
    assert ranking(engine, "ada", "buys/^buys") == [{"node": "cy", "score": 2 / 3}, {"node": "di", "score": 2 / 4}]
    with pytest.raises(InputError, match="no node 'bob'"):
        ranking(engine, "bob", "buys/^buys")


@pytest.mark.parametrize(
    ("query", "note"),
    [
        ({"path": "buy/^buy"}, "No edge has the label `buy`. Did you mean `buys`?"),
        ({"path": "buys"}, "No walk of the path leads from 'ada' back to it"),
        ({"path": "buys/^buys", "connectors": ["Cart"]}, "No node has the label `Cart`"),
        ({"path": "buys/^buys", "robust": True}, "No DEDUCE rule expands this path"),
    ],
)
def test_a_query_that_cannot_mean_what_it_should_gets_a_note(query, note):
    [given] = answer(engine_of(BASKETS), {"node": "ada", **query})["notes"]
    assert note in given


@pytest.mark.parametrize(
    "request_",
    [
        None,
        [],
        {"node": "ada"},
        {"node": "ada", "path": "buys", "top": 0},
        {"node": "ada", "path": "buys", "tops": 1},
        {"node": "ada", "path": "buys/"},
        {"node": "\ud800", "path": "buys"},
        {"node": "ada", "path": "[buys]", "robust": True},
        {"examples": []},
        {"examples": [["ada"]]},
        {"examples": [["ada", "nobody"]]},
        {"examples": [["ada", "bob"]], "max_length": 9},
    ],
)
def test_a_bad_request_is_an_input_error(request_):
    with pytest.raises(InputError):
        answer(engine_of(BASKETS), request_)


@pytest.mark.parametrize("request_", [{"node": "ada", "path": "buys/^buys"}, {"examples": [["ada", "bob"]]}])
def test_a_deadline_stops_a_query(request_):
    with pytest.raises(LimitError, match="out of time"):
        answer(engine_of(BASKETS), request_, deadline=lambda: True)
