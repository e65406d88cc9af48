import json
from collections import Counter
from hashlib import blake2b

import msgspec
import pytest

from stream_engine.formats.messages import encoding
from stream_engine.formats.messages.encoding import encode, to_dicts, to_lines
from stream_engine.formats.messages.results import ATTRIBUTE, CONFLICT, DENIAL, LINK, Block, Results
from stream_engine.formats.messages.times import EARLIEST_MS, LATEST_MS, TimeFormat
from stream_engine.language.parser import parse_rules
from tests.engines import edge, engine_for, run

SECONDS = TimeFormat("s")
ODD = '%b "\\\n\u2028é😀%'
RULES = parse_rules("""
    RULE `r%d` ON (a)-[:x]->(b) PREDICT (a)-[:`%s`]->(b) WITHIN [1s, 1m] CONFIDENCE 0.5;
    RULE flag ON (a)-[:x]->(b) PREDICT a.`%` = '100%' WITHIN [0, 1s];
""").rules


def block(kind, status, subject, name, *rows, **fields):
    made = Block(kind, status, subject, name)
    made.cells.extend(cell for row in rows for cell in row)
    for field, value in {"size": len(rows), **fields}.items():
        setattr(made, field, value)
    return made


def records(*blocks, graph="g%"):
    return to_dicts(Results(graph, 3, list(blocks)), SECONDS)


def hashed(*identity, graph="g%"):
    text = json.dumps([graph, *identity], separators=(",", ":"), ensure_ascii=False)
    return blake2b(text.encode(), digest_size=16).hexdigest()


def common(kind, status, *identity):
    return {"kind": kind, "status": status, "graph": "g%", "batch": 3, "id": hashed(kind, *identity)}


def test_an_association_keeps_its_id_when_invalidated():
    deduced = block("association", "deduced", LINK, ODD, ["ada", ODD, ODD], rule=ODD, variables=(ODD,))
    invalidated = block("association", "invalidated", LINK, ODD, ["ada", ODD], reason="unsupported")
    fact = {"src": "ada", "label": ODD, "dst": ODD}
    assert records(deduced, invalidated) == [
        common("association", "deduced", "link", *fact.values()) | {"fact": fact, "rule": ODD, "match": {ODD: ODD}},
        common("association", "invalidated", "link", *fact.values()) | {"fact": fact, "reason": "unsupported"},
    ]


def test_predictions_of_links_and_attributes():
    link = block("prediction", "open", LINK, "%s", ["ada", ODD, 1000, "ada"], prediction=RULES[0], variables=("a",))
    value = block("prediction", "open", ATTRIBUTE, "%", [ODD, "100%", 2500, ODD], prediction=RULES[1], variables=("a",))
    assert records(link, value) == [
        common("prediction", "open", "r%d", "link", "ada", "%s", ODD, 1000)
        | {"rule": "r%d", "fact": {"src": "ada", "label": "%s", "dst": ODD}, "match": {"a": "ada"}}
        | {"at": 1, "from": 2, "to": 61, "confidence": 0.5},
        common("prediction", "open", "flag", "attr", ODD, "%", "100%", 2500)
        | {"rule": "flag", "fact": {"node": ODD, "attr": "%", "value": "100%"}, "match": {"a": ODD}}
        | {"at": 2.5, "from": 2.5, "to": 3.5, "confidence": None},
    ]


def test_violations():
    assert records(
        block("violation", "raised", DENIAL, "", ["ada", ODD], rule="%", variables=("y", "x")),
        block("violation", "cleared", DENIAL, "", [], rule="bare", variables=()),
        block("violation", "raised", CONFLICT, "n", ["ada", [1, "1"]]),
        block("violation", "cleared", CONFLICT, "n", ["ada", None]),
    ) == [
        common("violation", "raised", "denial", "%", "x", ODD, "y", "ada")
        | {"rule": "%", "match": {"y": "ada", "x": ODD}},
        common("violation", "cleared", "denial", "bare") | {"rule": "bare", "match": {}},
        common("violation", "raised", "conflict", "ada", "n")
        | {"fact": {"node": "ada", "attr": "n"}, "values": [1, "1"]},
        common("violation", "cleared", "conflict", "ada", "n") | {"fact": {"node": "ada", "attr": "n"}},
    ]


def id_of(value, graph="g"):
    return records(block("association", "invalidated", ATTRIBUTE, "n", ["ada", value]), graph=graph)[0]["id"]


@pytest.mark.parametrize(("one", "other"), [(1, 1.0), (0, -0.0), (10**18, 1e18)])
def test_equal_values_give_one_id(one, other):
    assert id_of(one) == id_of(other)


def test_other_values_and_graphs_give_other_ids():
    ids = [*map(id_of, [1, "1", True, "true", 1.5, None, "null", 2**53, 2**53 + 1]), id_of(1, "h")]
    assert len(set(ids)) == len(ids)


def test_large_blocks_come_in_groups_with_their_keys(monkeypatch):
    expired = block("prediction", "expired", LINK, "x", *(["ada", ODD, t] for t in range(5)), prediction=RULES[0])
    results = Results(
        "g", 1, [expired, block("violation", "cleared", CONFLICT, "n", *([node, None] for node in "abcde"))]
    )
    whole = to_dicts(results, SECONDS)
    monkeypatch.setattr(encoding, "GROUP_SIZE", 2)
    groups = list(encode(results, SECONDS))
    assert [len(group.values) for group in groups] == [2, 2, 1, 2, 2, 1]
    assert [key.decode() for group in groups for key in group.ids] == [record["id"] for record in whole]
    assert list(map(json.loads, b"".join(to_lines(results, SECONDS)).splitlines())) == whole


def test_outcomes_have_their_own_ids_whenever_they_opened():
    engine = engine_for("".join(f"RULE {r} ON (a)-[:x]->(b) PREDICT (b)-[:x]->(a) WITHIN [1s, 5s];" for r in "pq"))
    run(engine, [edge("old", "x", "b", 0), edge("c", "x", "d", 1)])
    found = run(
        engine, [edge("d", "x", "c", 2), edge("e", "x", "f", 3), edge("f", "x", "e", 4), edge("g", "x", "h", 20)]
    )
    assert Counter(record["status"] for record in found) == {"open": 8, "fulfilled": 4, "expired": 6}
    for record in found:
        identity = "prediction", record["rule"], "link", *record["fact"].values(), record["at"] * 1000
        assert record["id"] == hashed(*identity, graph="default")


@pytest.mark.parametrize("unit", [None, "ns", "h"])
def test_lines_are_what_the_json_library_makes_of_the_dicts(unit):
    names = ["a", ODD, "x" * 25, *(f"a{chr(code)}" for code in (0, 31, 32, 34, 47, 92, 126, 127, 128, 255, 256))]
    times_ms = [0, -1, 7, 50, 86_399_999, 86_400_000, EARLIEST_MS, LATEST_MS]
    rows = ([name, "b", t_ms, name] for name in names for t_ms in times_ms)
    links = block("prediction", "open", LINK, ODD, *rows, prediction=RULES[0], variables=(ODD,))
    values = block("association", "invalidated", ATTRIBUTE, "n", *(["a", one] for one in (1e21, 0.1, True, None, -1)))
    results, times = Results("g", 1, [links, values]), TimeFormat(unit)
    assert b"".join(to_lines(results, times)) == msgspec.json.Encoder().encode_lines(to_dicts(results, times))


def test_attributes_of_a_deduced_edge_are_part_of_its_id():
    cells = ["a", "b", {"k": 2.0, "tags": ("x", 1.5)}, "a"]
    made = block("association", "deduced", LINK, "l", cells, has_attrs=True, rule="r", variables=("x",))
    made.model_agrees = False
    attrs = {"k": 2, "tags": ["x", 1.5]}
    assert records(made) == [
        common("association", "deduced", "link", "a", "l", "b", attrs)
        | {"fact": {"src": "a", "label": "l", "dst": "b", "attrs": attrs}}
        | {"rule": "r", "match": {"x": "a"}, "model_agrees": False}
    ]


def test_a_divergence_has_an_id_of_its_own():
    made = block("violation", "raised", DENIAL, "", ["b", "a"], rule="r", reason="diverges", variables=("y", "x"))
    assert records(made) == [
        common("violation", "raised", "divergence", "r", "x", "a", "y", "b")
        | {"rule": "r", "reason": "diverges", "match": {"y": "b", "x": "a"}}
    ]
