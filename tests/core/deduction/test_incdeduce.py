from random import Random

import networkx as nx
import pytest

from stream_engine.language.parser import parse_rules
from stream_engine.questions.inspector import Inspector
from tests.engines import CLOSURE, delete, edge, engine_for, run, told, work
from tests.properties.cases import TIMES, records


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


@pytest.mark.parametrize(("nodes", "edges"), [(1000, 900), (110, 240)], ids=["sparse", "cyclic"])
def test_a_closure_follows_inserts_and_deletes(nodes, edges):
    follow_a_changing_graph(engine_for(CLOSURE), nodes, edges)


def test_ranks_are_numbered_anew_when_they_run_out():
    cramped, roomy = engine_for(CLOSURE), engine_for(CLOSURE)
    cramped.graph.store.rank_limit = 20
    for engine in (cramped, roomy):
        follow_a_changing_graph(engine, 60, 90)
    assert cramped.graph.store.last_rank < roomy.graph.store.last_rank


def test_a_batch_costs_what_it_affects():
    def rows(bystanders):
        engine = engine_for(CLOSURE)
        run(engine, [link for i in range(bystanders) for link in chain(f"other{i}-", 10)] + chain("n", 10))
        found, rows = work(engine, [delete("n4", "link", "n5"), edge("n10", "link", "end")])
        assert len(found) == 5 * 6 + 6
        return rows

    assert rows(500) < 1.5 * rows(5)


def test_nothing_is_looked_at_behind_a_fact_that_has_another_proof():
    engine = engine_for(CLOSURE.replace("(x)-[:link]->(y) DEDUCE", "(x)-[:link]->(y) WHERE x.id = 'a' DEDUCE"))
    diamond = [edge(src, "link", dst) for src, dst in (("a", "b"), ("a", "c"), ("b", "n0"), ("c", "n0"))]
    run(engine, diamond + chain("n", 500))
    records, rows = work(engine, [delete("a", "link", "b")])
    assert told(records) == [("invalidated", "a", "reaches", "b")]
    assert rows < 25


def test_a_match_is_not_completed_for_a_head_that_is_known():
    engine = engine_for("RULE r MATCH (a)-[:p]->(b)-[:q]->(c)-[:r]->() DEDUCE (a)-[:s]->(a);")
    run(
        engine,
        [edge("a", "p", "b"), edge("b", "q", "c"), edge("c", "r", "d"), *(edge("z", "q", i) for i in range(500))],
    )
    records, rows = work(engine, [edge("a", "p", "z")])
    assert records == [] and rows < 10


def test_what_is_private_is_deduced_and_seen_but_not_published():
    engine = engine_for(CLOSURE + "RULE far MATCH (x)-[:reaches]->(y) DEDUCE y.far = true; PRIVATE :reaches;")
    assert told(run(engine, chain("n", 2))) == [("deduced", "n1", "far", True), ("deduced", "n2", "far", True)]
    inspector = Inspector(engine, TIMES)
    assert inspector.query("MATCH ()-[:reaches]->() RETURN COUNT(*) AS n")["rows"] == [{"n": 3}]
    assert inspector.explain({"fact": edge("n0", "reaches", "n2")})["steps"][0]["rule"] == "walk"
    assert len(records(engine.current())) == 2


def test_a_new_rule_costs_only_its_own_matches():
    engine = engine_for(CLOSURE)
    run(engine, [*chain("n", 100), edge("a", "knows", "b")])
    changed = engine.change_rules(parse_rules(CLOSURE + "RULE back MATCH (x)-[:knows]->(y) DEDUCE (y)-[:known]->(x);"))
    assert told(records(changed)) == [("deduced", "b", "known", "a")]
    assert engine.program.context.rows < 20
