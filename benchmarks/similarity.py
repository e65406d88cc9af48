"""A top-10 PathSim query on 1M edges, against building the whole commuting matrix with scipy.

python -m benchmarks.similarity
"""

import argparse
import json
from functools import partial
from statistics import median

import numpy as np
from scipy.sparse import csr_array

from benchmarks.measuring import timed
from stream_engine.arrays import TIMELESS
from stream_engine.core.engine import GraphEngine
from stream_engine.formats.messages.updates import INSERT_EDGE, Updates
from stream_engine.language.parser import parse_rules
from stream_engine.learning.models.loading import load_model
from stream_engine.questions.similarity.queries import answer

PATH = "buys/^buys"
QUERIES = 50
RULES = f"""
    MODEL alike = pathsim(path = '{PATH}');
    RULE twins MATCH (x)-[:knows]->(y) WHERE alike(x, y) > 0.05 DEDUCE (x)-[:twin]->(y);
"""


def purchases(edges, skew, random):
    """Distinct pairs of a user and an item. There are a tenth as many of each, and items follow Zipf(`skew`)."""
    size = edges // 10
    weights = np.arange(1, size + 1) ** -skew
    keys = random.integers(size, size=2 * edges) * size + random.choice(size, 2 * edges, p=weights / weights.sum())
    return np.divmod(random.permutation(np.unique(keys))[:edges], size)


def inserts(src, label, dst, dst_prefix="i"):
    count = len(src)
    names = [f"u{n}" for n in src.tolist()], [label] * count, [f"{dst_prefix}{n}" for n in dst.tolist()]
    return Updates(np.full(count, INSERT_EDGE), *names, np.full(count, TIMELESS))


def query_against_matrix(skew, random):
    users, items = purchases(1_000_000, skew, random)
    adjacency = csr_array((np.ones(len(users)), (users.astype(np.int32), items.astype(np.int32))))
    matrix_s = min(timed(lambda: adjacency @ adjacency.T)[0] for _ in range(5))
    commuting = adjacency @ adjacency.T
    round_trips = commuting.diagonal()

    engine = GraphEngine(parse_rules(""))
    engine.apply(inserts(users, "buys", items))
    seconds = []
    for user in random.choice(users, 1 + QUERIES).tolist():
        spent, found = timed(answer, engine, {"node": f"u{user}", "path": PATH})
        seconds.append(spent)
        scores = 2 * commuting[[user]].toarray()[0] / (round_trips[user] + round_trips)
        best = sorted((-scores[other], f"u{other}") for other in scores.nonzero()[0] if other != user)[:10]
        assert found["nodes"] == [{"node": node, "score": -score} for score, node in best]
    return {
        "skew": skew,
        "matrix_cells": commuting.nnz,
        "matrix_ms": round(1000 * matrix_s),
        "first_query_ms": round(1000 * seconds[0]),
        "median_query_ms": round(1000 * median(seconds[1:]), 2),
        "slowest_query_ms": round(1000 * max(seconds[1:]), 2),
        "times_faster": round(matrix_s / median(seconds[1:])),
    }


def predicate_batch(edges, random):
    """The cost of 100 purchases to a rule that compares users who know each other."""
    users, items = purchases(edges + 3000, 0.5, random)
    engine = GraphEngine(parse_rules(RULES), load_model=partial(load_model, folder=None))
    engine.apply(inserts(users[:edges], "buys", items[:edges]))
    first, second = random.integers(edges // 10, size=(2, edges // 5))
    engine.apply(inserts(first, "knows", second, "u"))
    batches = [inserts(users[at : at + 100], "buys", items[at : at + 100]) for at in range(edges, len(users), 100)]
    seconds = [timed(engine.apply, batch)[0] for batch in batches]
    return {"edges": edges, "predicate_batch_ms": round(1000 * median(seconds), 2)}


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    random = np.random.default_rng(0)
    for skew in (0.0, 0.5):
        print(json.dumps(query_against_matrix(skew, random)), flush=True)
    for edges in (100_000, 1_000_000):
        print(json.dumps(predicate_batch(edges, random)), flush=True)


if __name__ == "__main__":
    main()
