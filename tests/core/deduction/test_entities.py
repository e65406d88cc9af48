from random import Random

import networkx as nx
import pytest

from stream_engine.core.engine import GraphEngine
from tests.engines import delete, edge, engine_for, run, told, work

LINKED = "RULE linked MATCH (x)-[:link]->(y) DEDUCE x.id = y.id;"
IN_A_CYCLE = "RULE owned MATCH (a)-[:owns]->(c), (b)-[:owns]->(d) WHERE same(a, b) DEDUCE c.id = d.id;"


@pytest.mark.parametrize("rules", [LINKED, LINKED + IN_A_CYCLE], ids=["alone", "in a cycle"])
def test_entities_are_the_components_of_a_changing_graph(rules):
    random, given, engine, standing = Random(4), nx.MultiGraph(), engine_for(rules), set()
    links = set()
    for batch in range(12):
        gone = random.sample(sorted(links), 25) if batch else []
        new = {(str(random.randrange(700)), str(random.randrange(700))) for _ in range(20 if batch else 800)}
        links = links.difference(gone) | new
        found = run(engine, [*(delete(a, "link", b) for a, b in gone), *(edge(a, "link", b) for a, b in sorted(new))])
        standing ^= {(member, least) for _, member, _, least in told(found)}
        given = nx.Graph(list(links))
        assert standing == {(one, min(part)) for part in nx.connected_components(given) for one in part - {min(part)}}
        if batch == 6:
            facts, engine = engine.stats().facts, GraphEngine.restore(engine.capture().to_bytes())
            assert engine.stats().facts == facts


def test_a_hundred_duplicates_give_99_records_and_are_found_by_value():
    engine = engine_for("RULE mail MATCH (a:C), (b:C) WHERE lower(a.mail) = lower(b.mail) DEDUCE a.id = b.id;")
    others = [{"node": f"o{i}", "label": "C", "attrs": {"mail": f"{i}@x"}} for i in range(2000)]
    found, rows = work(engine, others)
    assert (found, rows < 50 * len(others)) == ([], True)
    twins = [{"node": f"t{i:02}", "label": "C", "attrs": {"mail": "aA"[i % 2] + "@x"}} for i in range(100)]
    assert told(run(engine, twins)) == [("deduced", f"t{i:02}", "same_as", "t00") for i in range(1, 100)]
    found, rows = work(engine, [{"node": "o7", "attrs": {"mail": "8@X"}}])
    assert (told(found), rows < 100) == ([("deduced", "o8", "same_as", "o7")], True)


def test_a_split_is_mended_without_a_tour_of_its_halves():
    def cost(few):
        random, engine = Random(6), engine_for(LINKED + "PRIVATE :same_as;")
        ring = [edge(i, "link", (i + 1) % 3000) for i in range(3000)]
        run(engine, random.sample(ring + [edge(i, "link", random.randrange(3000)) for i in range(3000)], 6000))
        engine.program.context.few = few
        return work(engine, [one | {"op": "delete"} for one in ring[::10]])[1]

    assert 2 * cost(16) < cost(10**6)
