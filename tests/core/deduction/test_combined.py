"""Combined values on graphs that are too large for the reference, and what they cost."""

from fractions import Fraction
from random import Random

import networkx as nx
import pytest

from stream_engine.core.engine import GraphEngine
from tests.engines import delete, edge, engine_for, run, told, work
from tests.properties.cases import records

DISTANCES = """
RULE start MATCH (x) WHERE x.id = '0' DEDUCE x.km = MIN(0);
RULE on MATCH (x)-[e:road]->(y) DEDUCE y.km = MIN(x.km + e.km);
"""


def road(src, dst, km):
    return edge(src, "road", dst, attrs={"km": km})


def values(engine):
    found = records(engine.current())
    return {one["fact"]["node"]: one["fact"]["value"] for one in found if one["kind"] == "association"}


def test_distances_follow_a_changing_graph():
    random, given, engine = Random(1), nx.DiGraph(), engine_for(DISTANCES)
    given.add_node("0")
    run(engine, [{"node": "0"}])
    for batch in range(6):
        gone = random.sample(sorted(given.edges), 30) if batch else []
        new = [
            (str(random.randrange(400)), str(random.randrange(400)), random.randrange(20))
            for _ in range(30 if batch else 1500)
        ]
        given.remove_edges_from(gone)
        given.add_weighted_edges_from(new)
        run(engine, [*(delete(a, "road", b) for a, b in gone), *(road(*one) for one in new)])
        assert values(engine) == nx.single_source_dijkstra_path_length(given, "0")


def test_distances_from_scratch_look_at_each_edge_a_few_times():
    random = Random(2)
    roads = [road(random.randrange(2000), random.randrange(2000), random.randrange(1, 100)) for _ in range(10_000)]
    found, rows = work(engine_for(DISTANCES), roads)
    assert len(found) > 1900
    assert rows < 10 * len(roads)


def test_a_negative_cycle_takes_its_values_away_until_it_goes():
    engine, tail = engine_for(DISTANCES), [road(f"t{i}", f"t{i + 1}", 1) for i in range(200)]
    run(engine, [road(0, "a", 1), road(0, "safe", 1), road("a", "b", 1), road("b", "t0", 1), *tail])
    before = values(engine)
    found, rows = work(engine, [road("b", "a", -2)])
    assert values(engine) == {"0": 0, "safe": 1}
    assert {(one["rule"], one["reason"]) for one in found if one["kind"] == "violation"} == {("on", "diverges")}
    assert rows < 1000 * len(tail)
    engine = GraphEngine.restore(engine.capture().to_bytes())
    run(engine, [delete("b", "road", "a")])
    assert values(engine) == before
    assert len(records(engine.current())) == len(before)


def test_a_value_that_improved_through_itself_goes_with_its_seed():
    engine = engine_for("""
        RULE seed MATCH (x) DEDUCE x.level = MIN(x.start);
        RULE lift MATCH (x) WHERE x.level < 10 DEDUCE x.level = MIN(1);
    """)
    [record] = run(engine, [{"node": "a", "attrs": {"start": 5}}])
    assert (record["fact"]["value"], record["rule"], record["match"]) == (1, "lift", {"x": "a"})
    engine = GraphEngine.restore(engine.capture().to_bytes())
    assert records(engine.current()) == [record]
    changed = run(engine, [{"node": "a", "attrs": {"start": 50}}])
    assert told(changed) == [("invalidated", "a", "level", 1), ("deduced", "a", "level", 50)]


@pytest.mark.parametrize(
    "rule",
    [
        "MATCH (u)-[e:pays]->(a) DEDUCE a.total = SUM(e.amount)",
        "MATCH (a:Bank) DEDUCE a.total = SUM(e.amount) { ()-[e:pays]->(a) }",
    ],
)
def test_a_sum_at_a_hub_is_exact_and_costs_only_its_change(rule):
    random, engine = Random(3), engine_for(f"RULE total {rule};")
    amounts = {str(i): random.choice([1e16, -1e16, 0.1, 3]) for i in range(2000)}
    run(engine, [edge(i, "pays", "hub", attrs={"amount": x}, dst_label="Bank") for i, x in amounts.items()])
    for gone in random.sample(sorted(amounts), 20):
        del amounts[gone]
        _, rows = work(engine, [delete(gone, "pays", "hub")])
        assert rows < 30
        assert values(engine) == {"hub": float(sum(map(Fraction, amounts.values())))}


def test_many_edges_on_one_link_are_found_by_their_attributes():
    engine = engine_for("RULE daily MATCH (a)-[e:pays]->(b) DEDUCE (a)-[:paid {day: e.day, n: COUNT(*)}]->(b);")
    run(engine, [edge("a", "pays", "b", id=str(i), attrs={"day": i % 50}) for i in range(100)])
    ended, begun = run(engine, [edge("a", "pays", "b", id="7", op="delete")])
    assert (ended["reason"], ended["fact"]["attrs"]) == ("superseded", {"day": 7, "n": 2})
    assert begun["fact"]["attrs"] == {"day": 7, "n": 1}


@pytest.mark.parametrize(("floor", "wanted"), [(-40, -40), (None, None)])
def test_a_bound_stops_a_negative_cycle_if_there_is_one(floor, wanted):
    engine = engine_for(DISTANCES + "RULE held MATCH (x)-[e:ramp]->(y) DEDUCE y.km = MIN(greatest(x.km, e.floor));")
    tail = [road(f"t{i}", f"t{i + 1}", 0) for i in range(30)]
    ramp = edge("a", "ramp", "b", attrs={"floor": floor})
    _, rows = work(engine, [road(0, "a", 0), ramp, road("b", "a", -1), road("b", "t0", 0), *tail])
    assert values(engine).get("t30") == wanted
    assert rows < 2_000_000


@pytest.mark.parametrize("term", ["x.km * e.km", "least(x.km + e.km, 1e15)"], ids=["overflow", "a far bound"])
def test_a_value_that_runs_away_is_reported(term):
    engine = engine_for(
        f"RULE a MATCH (x {{id: '0'}}) DEDUCE x.km = MAX(1); RULE b MATCH (x)-[e]->(y) DEDUCE y.km = MAX({term});"
    )
    found = run(engine, [road(0, 1, 10**6), road(1, 0, 10**6)])
    assert {(one["kind"], one["rule"], one["reason"]) for one in found} == {("violation", "b", "diverges")}


@pytest.mark.parametrize(
    ("rest", "wanted"), [("DEDUCE y.d = MIN(greatest(x.d, 5))", 9), ("WHERE x.d < 'm' DEDUCE y.d = MIN(x.d)", 9)]
)
def test_a_number_that_beats_a_text_gives_no_worse_result(rest, wanted):
    engine = engine_for(f"RULE a MATCH (x) DEDUCE x.d = MIN(x.k); RULE b MATCH (x)-->(y) {rest};")
    run(engine, [{"node": "a", "attrs": {"k": "c"}}, edge("a", "p", "b"), edge("b", "p", "c")])
    run(engine, [{"node": "z", "attrs": {"k": 9}}, edge("z", "p", "a")])
    assert values(engine) == dict.fromkeys("abcz", wanted)


@pytest.mark.parametrize("function", ["MIN", "MAX"])
def test_labels_spread_along_a_chain_in_linear_work(function):
    engine = engine_for(
        f"RULE a MATCH (x) DEDUCE x.d = {function}(x.id); RULE b MATCH (x)--(y) DEDUCE y.d = {function}(x.d);"
    )
    found, rows = work(engine, [edge(f"{i:03}", "p", f"{i + 1:03}") for i in range(400)])
    assert {one["fact"]["value"] for one in found} == {"000" if function == "MIN" else "400"}
    assert rows < 100 * 400


def test_longest_paths_take_polynomial_work():
    random, given = Random(7), nx.DiGraph()
    given.add_weighted_edges_from(
        (i, i + random.randint(1, 5), random.randint(1, 99)) for i in range(100) for _ in "abc"
    )
    engine = engine_for("RULE a MATCH (x) DEDUCE x.d = MAX(0); RULE b MATCH (x)-[e]->(y) DEDUCE y.d = MAX(x.d + e.km);")
    _, rows = work(engine, [road(*one) for one in given.edges(data="weight")])
    assert max(values(engine).values()) == nx.dag_longest_path_length(given)
    assert rows < 100 * len(given.edges) * 3


def test_a_damped_cycle_comes_to_its_limit():
    engine = engine_for("RULE a MATCH (x) DEDUCE x.s = MAX(0); RULE b MATCH (x)-->(y) DEDUCE y.s = MAX(x.s * 0.5 + 1);")
    run(engine, [edge("a", "p", "b"), edge("b", "p", "a")])
    assert values(engine) == {"a": pytest.approx(2), "b": pytest.approx(2)}
