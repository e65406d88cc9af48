import json
import re

import pytest

from stream_engine.cli import main
from stream_engine.demo.processes import Port
from tests.service.harness import Service

RULES = """
KEEP :pays FOR 10s;
RULE knows MATCH (a)-[:pays]->(b) DEDUCE (a)-[:knows]->(b), a.city = b.city;
RULE alone MATCH (a)-[:knows]->(a) DEDUCE FALSE;
RULE back ON (a)-[:pays]->(b) WHERE NOT EXISTS { (b)-[:bans WITHIN [0, 1s]]->(a) }
  PREDICT (b)-[:pays]->(a) WITHIN [1s, 5s];
"""
BATCHES = [
    [{"node": "ada", "attrs": {"city": "Leeds"}}, {"src": "ada", "label": "pays", "dst": "bob", "t": 0}],
    [{"node": "bob", "attrs": {"city": "York"}}, {"src": "cy", "label": "pays", "dst": "cy", "t": 2}],
    [{"op": "delete", "src": "ada", "label": "pays", "dst": "bob"}],
    [{"src": "di", "label": "pays", "dst": "\x1b[2J", "t": 20}],
]


@pytest.fixture
def command(capsys):
    def run(*arguments):
        return main(list(map(str, arguments))), *capsys.readouterr()

    return run


@pytest.fixture
def files(tmp_path):
    (tmp_path / "a.rules").write_text(RULES)
    (tmp_path / "a.jsonl").write_text("".join(json.dumps(batch) + "\n" for batch in BATCHES))
    return ["--rules", tmp_path / "a.rules", "--time-unit", "s", tmp_path / "a.jsonl"]


def test_every_record_of_run_is_explained_as_of_its_batch(command, files):
    statuses = set()
    for line in command("run", "--batch-size", 1, "--finish", *files)[1].splitlines():
        code, out, err = command("explain", line, "--batch-size", 1, "--output", "json", *files)
        assert (code, err) == (0, ""), line
        record, answer = json.loads(line), json.loads(out)
        assert answer["proof"]["steps"][0]["fact"] == record.get("fact")
        assert bool(answer.get("causes")) == (record["status"] in ("invalidated", "retracted", "cleared"))
        statuses.add(record["status"])
    assert statuses == {"deduced", "invalidated", "open", "expired", "retracted", "raised", "cleared"}


def test_names_cannot_drive_the_terminal(command, files):
    code, out, _ = command("explain", "di knows '\x1b[2J'", *files)
    assert (code, out.splitlines()[0]) == (0, r"di -knows-> \x1b[2J  [deduced by knows with a=di, b=\x1b[2J]")


def test_a_query_says_when_there_is_more(command, files):
    code, out, err = command("query", "MATCH (x)", "--limit", 1, *files)
    assert (code, len(out.splitlines())) == (0, 1) and "Raise --limit" in err


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (["explain", "ada"], "RECORD should be"),
        (["explain", "{broken"], "RECORD cannot be read"),
        (["explain", "ada knows zed"], "does not hold"),
        (["explain", '{"status": "invalidated", "batch": 9}'], "one of the 1 that the files make"),
        (["query", "MATCH (x"], "<query>:1:"),
    ],
)
def test_a_bad_question_is_one_line(command, files, arguments, reason):
    code, out, err = command(*arguments, *files)
    assert (code, out, err.count("\n")) == (2, "", 1) and reason in err


def test_an_absent_service_is_one_line(command):
    port = Port()
    try:
        code, _, err = command("query", "MATCH (x)", "--url", f"http://me:secret@127.0.0.1:{port.number}")
    finally:
        port.release()
    assert code == 2 and err.startswith(f"No service answers at 127.0.0.1:{port.number}:") and "secret" not in err
    assert "--url" in command("query", "MATCH (x)", "--url", "ftp://127.0.0.1")[2]


@pytest.mark.servers
def test_a_service_gives_the_answers_of_files(command, files, broker, redis_server, prefix, tmp_path):
    with Service(broker, redis_server, prefix, tmp_path, RULES, time_unit="s", token="a-long-enough-token") as service:
        worker = service.spawn("worker").wait_ready()
        url = re.search(r"http://127\.0\.0\.1:\d+", worker.output)[0]
        for batch in BATCHES:
            service.send([batch])
            service.settle()
        asking = ["--url", url, "--token", "a-long-enough-token"]
        ending = json.dumps(next(record for record in service.records("invalidations") if record["batch"] == 3))
        for question in ("di knows '\x1b[2J'", "ada city", ending):
            wanted = command("explain", question, "--batch-size", 1, *files)
            assert wanted[0] == 0 and command("explain", question, *asking) == wanted
        assert command("query", "MATCH (x)-[:knows]->()", *asking) == (0, '{"x":"di"}\n', "")
        code, _, err = command("query", "MATCH (x)", "--url", url)
        assert code == 2 and "token" in err


def test_explain_tells_of_rejected_input_and_of_a_wrong_graph(command, files):
    code, _, err = command("explain", "cy knows cy", "--graph", "other", *files[:-1], "/dev/null")
    assert (code, "no update of the graph 'other'" in err) == (2, True)
    files[-1].write_text('{"src": "cy", "label": "pays", "dst": "cy"}\n{"src": "cy"}\n')
    assert command("explain", "cy knows cy", *files)[0] == 1


def test_a_query_on_files_applies_keep_and_counts(command, tmp_path):
    (tmp_path / "keep.rules").write_text("KEEP :pays FOR 10s;")
    (tmp_path / "in.csv").write_text("src,label,dst,t\nada,pays,bob,0\nada,pays,bob,15\nada,pays,cy,20\n")
    asked = "query", "MATCH (a)-[:pays]->() RETURN COUNT(*) AS n", tmp_path / "in.csv"
    assert command(*asked)[:2] == (0, '{"n":3}\n')
    assert command(*asked, "--rules", tmp_path / "keep.rules")[:2] == (0, '{"n":2}\n')


def test_a_sealed_prediction_is_explained_as_it_was_sealed(command, tmp_path):
    (tmp_path / "r.rules").write_text("RULE r ON (u)-[:buys]->(p) PREDICT (u)-[:reviews]->(p) WITHIN [0, 1s];")
    buys = {"src": "u", "label": "buys", "dst": "p", "t": 0}
    (tmp_path / "in.jsonl").write_text(
        "\n".join(map(json.dumps, [buys, {"op": "tick", "t": 9}, buys | {"op": "delete"}]))
    )
    files = "--rules", tmp_path / "r.rules", tmp_path / "in.jsonl"
    code, out, _ = command("explain", command("run", *files)[1].splitlines()[0], *files)
    assert code == 0 and "u -buys-> p" in out


def test_a_query_takes_parameters_and_reads_the_columns_that_it_returns(command, tmp_path):
    (tmp_path / "a.csv").write_text("src,label,dst,amount\nada,pays,bob,5\nada,pays,cy,7\nbob,pays,cy,1\n")
    asked = "query", "MATCH (x)-[e:pays]->() WHERE x.id = $who RETURN x, SUM(e.amount) AS total", tmp_path / "a.csv"
    assert command(*asked, "--param", 'who="ada"') == (0, '{"x":"ada","total":12}\n', "")
    code, _, err = command(*asked, "--param", "who=ada")
    assert code and "should be a name, `=` and a value in JSON" in err
