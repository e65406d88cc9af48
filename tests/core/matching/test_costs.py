"""What windows, paths and the clock cost, in rows, where the plain way would take the whole graph."""

from random import Random

import networkx as nx

from tests.engines import delete, edge, engine_for, run, tick, told, work


def test_a_sliding_sum_costs_the_same_whatever_its_window():
    def cost(window):
        total = f"SUM(e.n) {{ ()-[e:pays WITHIN [-{window}s, 0]]->(a) }}"
        engine = engine_for(f"RULE big ON ()-[:pays]->(a) LET n = {total} WHERE n > 1000000 ALERT {{total: n}};")
        run(engine, [edge(t, "pays", "hub", t, attrs={"n": 1}) for t in range(1200)])
        found, rows = work(
            engine, [edge(t, "pays", "hub", t, attrs={"n": 1 + 10**6 * (t == 1299)}) for t in range(1200, 1300)]
        )
        assert [(one["values"]["total"], one["evidence_count"]) for one in found] == [(10**6 + window + 1, window + 1)]
        return rows

    assert cost(1000) == cost(200) < 1000


def test_a_path_is_searched_from_its_restricted_end_and_only_near_a_change():
    random = Random(5)
    engine = engine_for("RULE near MATCH (a:Account)-[:pays*]->(:Flagged) DEDUCE a.exposed = true;")
    links = sorted({(str(random.randrange(3000)), str(random.randrange(3000))) for _ in range(9000)})
    run(engine, [{"node": "flag", "label": "Flagged"}, *({"node": str(i), "label": "Account"} for i in range(3000))])
    found, rows = work(engine, [edge(a, "pays", b) for a, b in [*links, ("7", "flag")]])
    given = nx.DiGraph([*links, ("7", "flag")])
    exposed = {node for _, node, _, _ in told(found)}
    assert exposed == nx.ancestors(given, "flag")
    assert rows < 30 * len(links)
    spent = 0
    for gone in random.sample(links, 30):
        given.remove_edge(*gone)
        found, rows = work(engine, [delete(gone[0], "pays", gone[1])])
        exposed, spent = exposed ^ {node for _, node, _, _ in told(found)}, spent + rows
        assert exposed == nx.ancestors(given, "flag")
    assert spent < 30 * len(links) // 8


def test_grants_end_on_their_dates_with_no_scan():
    engine = engine_for("RULE valid MATCH (u)-[g:granted]->(d) WHERE g.until > now() DEDUCE (u)-[:may]->(d);")
    assert run(engine, [edge(i, "granted", "doc", attrs={"until": 100 + i}) for i in range(1000)]) == []
    assert len(run(engine, [tick(0)])) == 1000
    found, rows = work(engine, [tick(101)])
    assert told(found) == [("invalidated", "0", "may", "doc"), ("invalidated", "1", "may", "doc")]
    assert rows < 50


def test_an_equality_of_expressions_of_edges_is_a_join():
    engine = engine_for("""RULE paid MATCH (a)-[i:bills]->(), (b)-[p:pays]->() WHERE upper(i.ref) = 'R' || p.ref
        DEDUCE (b)-[:settles]->(a);""")
    bills = [edge(f"a{i}", "bills", "x", attrs={"ref": f"r{i}"}) for i in range(500)]
    found, rows = work(engine, [*bills, *(edge(f"b{i}", "pays", "y", attrs={"ref": str(i)}) for i in range(500))])
    assert (len(found), rows < 20 * 500) == (500, True)
    run(engine, [delete("b6", "pays", "y")])  # The index of the other side is built when it is first needed.
    found, rows = work(engine, [delete("b7", "pays", "y")])
    assert (told(found), rows < 20) == ([("invalidated", "b7", "settles", "a7")], True)


def test_joining_or_leaving_a_large_group_costs_little():
    engine = engine_for("RULE acts MATCH (u)-[:member*]->(g) DEDUCE (u)-[:acts_as]->(g);")
    run(engine, [edge("all", "member", "top"), *(edge(i, "member", "all") for i in range(1000))])
    for user in range(20):
        found, rows = work(engine, [delete(user, "member", "all"), edge(f"new{user}", "member", "all")])
        assert (len(found), rows < 200) == (4, True)


def test_many_changes_to_one_aggregate_are_followed_once():
    engine = engine_for("RULE top MATCH (u)-[e:p]->(x) WHERE e.n = MAX(f.n) { ()-[f:p]->(x) } DEDUCE (x)-[:top]->(u);")
    run(engine, [edge(i, "p", "hub", attrs={"n": i}) for i in range(300)])
    found, rows = work(engine, [edge(i, "p", "hub", attrs={"n": i}) for i in range(300, 400)])
    assert (len(found), rows < 10 * 400) == (2, True)


def test_the_alarms_of_what_has_gone_do_not_pile_up():
    engine = engine_for("RULE valid MATCH (u)-[g:granted]->(d) WHERE g.until > now() DEDUCE (u)-[:may]->(d);")
    engine.program.context.few = 0
    for until in range(100, 300):
        run(engine, [tick(0), edge("ada", "granted", "doc", attrs={"until": until})])
    [site] = [site for clause in engine.program.clauses for site in clause.sites if site.alarms]
    assert site.alarms.size() < 10
    assert told(run(engine, [tick(299)])) == [("invalidated", "ada", "may", "doc")]
