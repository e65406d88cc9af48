"""Ordinary files of other tools, which are easy to misread in silence. Each is read right, or stops with a flag."""

import json
import shlex
from pathlib import Path

import pytest

from stream_engine.cli import main

EDGES = "MATCH (a)-[e]->(b)"


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Saves the files, with `_` for the dot, and gives the exit code, the rows of output and standard error."""
    monkeypatch.chdir(tmp_path)

    def command(words, rules=None, **files):
        for name, text in files.items():
            Path(name.replace("_", ".")).write_text(text, encoding="utf-8")
        if rules:
            Path("r.rules").write_text(rules)
        code = main([*words, *(["--rules", "r.rules"] if rules else []), *(name.replace("_", ".") for name in files)])
        out, err = capsys.readouterr()
        return code, [json.loads(line) for line in out.splitlines()], err

    return command


@pytest.fixture
def edges(command):
    def edges(flags="", **files):
        code, rows, err = command(["query", EDGES, *shlex.split(flags)], **files)
        assert code == 0, err
        return sorted(
            (*(row["e"][name] for name in ("src", "label", "dst")), *row["e"].get("attrs", {}).values()) for row in rows
        )

    return edges


@pytest.fixture
def facts(command):
    def facts(rules, flags="", **files):
        code, records, err = command(["run", *shlex.split(flags)], rules, **files)
        assert code == 0, err
        return sorted(tuple(record["fact"].values()) for record in records)

    return facts


@pytest.fixture
def refusal(command):
    def refusal(flags="", **files):
        code, rows, err = command(["query", EDGES, *shlex.split(flags)], **files)
        assert (code, rows) == (2, [])
        return err

    return refusal


def test_a_column_called_source_beside_the_ends(edges):
    assert edges("--label calls", a_csv="sender,source,recipient\nivo,app,jan") == [("ivo", "calls", "jan", "app")]
    assert edges(a_csv="source,subject,predicate,object\natlas,Oslo,in,Norway") == [("Oslo", "in", "Norway", "atlas")]


def test_a_header_is_no_edge(edges, refusal):
    assert edges(a_csv=":START_ID,:END_ID,:TYPE\nu1,g1,MEMBER_OF") == [("u1", "MEMBER_OF", "g1")]
    staff = "boss,report\nivo,jan\njan,kim"
    assert "--header or --no-header" in refusal("--label leads --columns src,dst", a_csv=staff)
    assert len(edges("--label leads --columns src,dst --header", a_csv=staff)) == 2
    assert len(edges("--label leads --no-header", a_csv=staff)) == 3


@pytest.mark.parametrize("label", ["", "--label trusts"])
def test_weights_are_neither_labels_nor_times(edges, refusal, label):
    timed, plain = "4,9,-1,1400000000\n9,3,10,1400000060", "% a food web\n4 9 0.75\n9 3 30"
    assert "--columns src,dst,weight,t" in refusal(label, a_csv=timed)
    assert "--columns src,dst,weight" in refusal(label, a_txt=plain)
    assert edges("--label trusts --columns src,dst,weight,t", a_csv=timed)[0] == ("4", "trusts", "9", -1)


def test_the_id_of_neo4j_is_no_kind(facts):
    rules = "RULE r MATCH (a)-[:owes]->(b) WHERE a.town = 'Ghent' DEDUCE (b)-[:lent]->(a);"
    assert facts(rules, n_csv="id:ID,town\nu1,Ghent", e_csv="src,label,dst\nu1,owes,u2") == [("u2", "lent", "u1")]


def test_the_type_and_label_of_gephi(edges, command):
    assert edges("--label cites", e_csv="Source,Target,Type\nx,y,Directed") == [("x", "cites", "y", "Directed")]
    nodes = "Id,Label,Type\nx,On Growth,Book\ny,D. Thompson,Author"
    assert command(["query", "MATCH (a:Book) WHERE a.Label = 'On Growth'"], n_csv=nodes)[1] == [{"a": "x"}]


def test_payments_of_one_day_stay_apart(facts):
    rules = """RULE large MATCH (a)-[e:pays]->(b) WHERE e.amount > 100 DEDUCE a.large = true;
               RULE many MATCH (a)-[:pays]->(b) WHERE COUNT(e) { (a)-[e:pays]->(b) } = 3 DEDUCE a.many = true;"""
    table = "receipt,from,to,date,amount\n" + "".join(
        f"r{n},ivo,jan,2024-11-02,{v}\n" for n, v in enumerate((700, 8, 8))
    )
    assert facts(rules, "--label pays", a_csv=table) == [("ivo", "large", True), ("ivo", "many", True)]


def test_ids_that_pandas_wrote_as_floats(facts):
    rules = "RULE r MATCH (a)-[:to]->()-[:to]->(c) DEDUCE (a)-[:via]->(c);"
    assert facts(rules, "--label to", a_csv="src,dst\n10,20.0\n20,30.0") == [("10", "via", "30")]


def test_null_joins_with_nothing(facts, command):
    rules = "RULE r MATCH (a), (b) WHERE a.phone = b.phone AND a <> b DEDUCE (a)-[:twin]->(b);"
    assert facts(rules, n_csv="node,phone\nivo,NULL\njan,NULL\nkim,\\N\nlea,\\N") == []
    code, rows, err = command(["query", EDGES], e_csv="src,label,dst\nivo,boss,NULL\njan,boss,\\N\nkim,boss,ivo")
    assert (code, [row["a"] for row in rows]) == (0, ["kim"])
    assert "2 rows have no value for an end" in err


def test_dates_as_numbers(command, refusal):
    assert "--time-format %Y " in refusal("--label x", a_csv="Source,Target,Timestamp\nx,y,1914\ny,z,1918")
    assert "--time-unit s" in refusal(a_jsonl='{"src": "x", "label": "l", "dst": "y", "t": 20241102}')
    for cell in ("202411020815", "1730535300000000", "1730535300000000000"):
        assert (
            command(["query", EDGES], a_csv=f"src,label,dst,t\nx,l,y,{cell}")[1][0]["e"]["t"] == "2024-11-02T08:15:00Z"
        )


def test_a_date_in_an_attribute_compares_with_a_time(facts):
    rules = "RULE r MATCH (a) WHERE a.joined < TIME '2020-01-01' DEDUCE a.senior = true;"
    assert facts(rules, n_csv="node,Joined\nivo,14.02.2011\njan,01.06.2023") == [("ivo", "senior", True)]


def test_other_edge_lists(edges):
    assert edges("--label l", a_txt="x y {}\ny z {'weight': 2, 'note': 'a # b'}") == [
        ("x", "l", "y"),
        ("y", "l", "z", "a # b", 2),
    ]
    assert edges("--label l", a_txt="7 8\n# later\n8 9") == [("7", "l", "8"), ("8", "l", "9")]
    assert edges(a_nt="<urn:x> <urn:l> <urn:y> .") == [("urn:x", "urn:l", "urn:y")]
    assert edges("--label l", a_mtx="%%MatrixMarket matrix coordinate real general\n3 3 1\n1 2 0.25") == [
        ("1", "l", "2", 0.25)
    ]


def test_a_newest_first_table_loses_no_prediction(command):
    rules = "RULE r ON (a)-[:l]->(b) PREDICT (b)-[:l]->(a) WITHIN [1s, 2s];"
    rows = [f"x{n},l,y,{1_700_000_000 + 10 * n}" for n in range(30)]
    results = [command(["run", "--batch-size", "4"], rules, a_csv="\n".join(order)) for order in (rows, rows[::-1])]
    assert results[0] == results[1]
    assert [record["status"] for record in results[1][1]].count("open") == 30
