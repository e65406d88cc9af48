from random import Random

import networkx as nx
import pytest

from stream_engine.core.engine import Tuning
from stream_engine.core.store import graph
from tests.engines import CLOSURE, delete, edge, engine_for, expansions, run, told


def chain(name, length):
    return [edge(f"{name}{i}", "link", f"{name}{i + 1}") for i in range(length)]


def follow_a_changing_graph(engine, nodes, edges):
    random, given, standing = Random(nodes), nx.DiGraph(), set()
    for batch in range(8):
        gone = random.sample(sorted(given.edges), 10) if batch else []
        new = [(str(random.randrange(nodes)), str(random.randrange(nodes))) for _ in range(10 if batch else edges)]
        given.remove_edges_from(gone)
        given.add_edges_from(new)
        records = run(engine, [*(delete(a, "link", b) for a, b in gone), *(edge(a, "link", b) for a, b in new)])
        for status, src, _, dst in told(records):
            assert ((src, dst) in standing) == (status == "invalidated")
            standing ^= {(src, dst)}
        assert standing == set(nx.transitive_closure(given).edges)


@pytest.mark.parametrize("tuning", [Tuning(), Tuning(early_checking=False), Tuning(pruning=False), Tuning(slack=10**9)])
@pytest.mark.parametrize(("nodes", "edges"), [(1000, 900), (110, 240)], ids=["sparse", "cyclic"])
def test_a_closure_follows_inserts_and_deletes(nodes, edges, tuning):
    follow_a_changing_graph(engine_for(CLOSURE, tuning=tuning), nodes, edges)


def test_ranks_are_numbered_anew_when_they_run_out(monkeypatch):
    monkeypatch.setattr(graph, "_LAST_RANK", 20)
    follow_a_changing_graph(engine_for(CLOSURE), 60, 90)


def test_a_batch_costs_what_it_affects():
    def work(bystanders):
        engine = engine_for(CLOSURE)
        run(engine, [link for i in range(bystanders) for link in chain(f"other{i}-", 10)] + chain("n", 10))
        with expansions() as sizes:
            assert len(run(engine, [delete("n4", "link", "n5"), edge("n10", "link", "end")])) == 5 * 6 + 6
        return sum(sizes)

    assert work(500) == work(5)


def test_nothing_is_looked_at_behind_a_fact_that_has_another_proof():
    def work(**tuning):
        engine = engine_for(CLOSURE, tuning=Tuning(**tuning))
        diamond = [edge(src, "link", dst) for src, dst in (("a", "b"), ("a", "c"), ("b", "n0"), ("c", "n0"))]
        run(engine, diamond + chain("n", 50))
        with expansions() as sizes:
            assert told(run(engine, [delete("a", "link", "b")])) == [("invalidated", "a", "reaches", "b")]
        return len(sizes)

    assert work() < 25 < 200 < work(early_checking=False)


def test_a_match_is_not_completed_for_a_head_that_is_known():
    def work(**tuning):
        rule = "RULE r MATCH (a)-[:p]->(b)-[:q]->(c)-[:q]->(d) DEDUCE (a)-[:s]->(b);"
        engine = engine_for(rule, tuning=Tuning(**tuning))
        run(engine, [edge("a", "p", "b", 0), edge("b", "q", "c"), *(edge("c", "q", i) for i in range(500))])
        with expansions() as sizes:
            assert run(engine, [edge("a", "p", "b", 1)]) == []
        return sum(sizes)

    assert work() < 10 < 500 < work(pruning=False)
