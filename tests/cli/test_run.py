import io
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from stream_engine.cli import main

RULES = """
RULE mutual MATCH (a)-[:follows]->(b) DEDUCE (b)-[:followed_by]->(a);
RULE reply ON (a)-[:writes]->(b) PREDICT (b)-[:writes]->(a) WITHIN [1s, 10s];
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs on a file with this text. Gives the exit code, the records and standard error."""
    monkeypatch.chdir(tmp_path)

    def run(data, *flags, rules=RULES, file="data"):
        Path("r.rules").write_text(rules, encoding="utf-8")
        Path("data").write_text(data, encoding="utf-8")
        code = main(["run", "--rules", "r.rules", "--time-unit", "s", *flags, file])
        out, err = capsys.readouterr()
        return code, [json.loads(line) for line in out.splitlines()], err

    return run


def as_log(*events):
    return "\n".join(json.dumps(dict(zip(("src", "label", "dst", "t"), event, strict=True))) for event in events)


def steps(records):
    return [(record["batch"], record.get("status", record["kind"])) for record in records]


def test_an_event_ahead_of_the_clock_seals_nothing_and_makes_nothing_late(run):
    now = int(time.time())
    data = as_log(("a", "writes", "b", now - 5), ("x", "follows", "y", now + 3000), ("b", "writes", "a", now))
    code, records, err = run(data, "--batch-size", "1")
    assert (code, sorted(steps(records))) == (0, [(1, "open"), (2, "deduced"), (3, "fulfilled"), (3, "open")])
    assert "not in order" not in err


def test_batch_size_and_finish(run):
    code, records, _ = run("a writes b 1\nb writes a 2", "--batch-size", "1", "--finish")
    assert code == 0
    assert sorted(steps(records)) == [(1, "open"), (2, "fulfilled"), (2, "open"), (3, "expired")]


def test_each_graph_counts_its_own_batches(run):
    _, records, _ = run("graph,src,label,dst\ng,a,follows,b\nh,a,follows,b\ng,b,follows,c", "--batch-size", "1")
    assert [(record["graph"], record["batch"]) for record in records] == [("g", 1), ("h", 1), ("g", 2)]


def test_rejections_are_records_and_take_no_batch(run):
    code, records, err = run("{oops\n" * 7 + '{"src": "a", "label": "follows", "dst": "b"}', "--batch-size", "1")
    assert code == 1
    assert steps(records) == [(None, "rejected")] * 7 + [(1, "deduced")]
    assert (records[1]["source"], records[1]["input"]) == ({"file": "data", "line": 2}, "{oops")
    assert "data:5: not JSON" in err
    assert "data:6" not in err
    assert "7 messages were rejected" in err


def test_the_far_future_is_rejected_unless_allowed(run):
    assert run("a writes b 9000-01-01")[0] == 1
    assert run("a writes b 9000-01-01", "--max-future", "500000w")[0] == 0


def test_disorder_is_warned_of_and_mended(run):
    data = as_log(("a", "writes", "b", 100), ("c", "writes", "d", 1))
    _, records, err = run(data, "--batch-size", "1")
    assert steps(records) == [(1, "open"), (2, "late")]
    assert records[1]["input"] == {"src": "c", "label": "writes", "dst": "d", "t": 1}
    assert "data:2: events are not in order" in err
    for remedy in (["--sort"], ["--lateness", "99s"]):
        _, records, err = run(data, "--batch-size", "1", *remedy)
        assert [record["status"] for record in records].count("open") == 2
        assert "not in order" not in err


def test_names_that_the_data_never_has(run):
    rules = "RULE r MATCH (a:Persn)-[e:folows]->(b)-[:made|folows]->(c) WHERE e.sinse > 1 DEDUCE (a)-[:made]->(c);"
    code, _, err = run("src,src_label,label,dst,since\na,Person,follows,b,2\na,Person,Made,b,2", rules=rules)
    assert code == 0
    assert "rule `r` names the edge label `folows`, which the data never has. Did you mean `follows`?" in err
    assert "node label `Persn`, which the data never has. Did you mean `Person`?" in err
    assert "attribute `sinse`, which the data never has. Did you mean `since`?" in err
    assert "label `made`, which" not in err
    assert "the edge label `Made`, which is not the `made` of the rules" in err


def test_a_number_sent_as_text(run):
    rules = "RULE r MATCH (a) WHERE a.age > 18 AND a.zip = '1' DEDUCE a.adult = true;"
    err = run('{"node": "a", "attrs": {"age": "40", "zip": "1"}}', rules=rules)[2]
    assert "use `age` as a number, but the data has it as text, such as '40'" in err
    assert "zip" not in err


def test_labels_kept_forever_are_named_at_the_start(run):
    notice = run("a follows b 0\na writes b 1")[2]
    assert "follows" in notice
    assert "mutual" in notice
    assert "writes" not in notice


def test_stats(run):
    err = run("a follows b\nb follows c", "--stats")[2]
    assert ["mutual", "2"] in [line.split()[:2] for line in err.splitlines()]
    assert "nodes: 3, given edges: 2, deduced facts: 2" in err


@pytest.mark.parametrize("flag", ["--max-results", "--max-facts"])
def test_a_limit_stops_the_run_and_names_the_rule(run, flag):
    code, _, err = run("a follows b\nb follows c", flag, "1")
    assert code == 2
    assert "mutual" in err.splitlines()[-1]


def test_what_cannot_run_exits_with_2_and_one_line(run):
    for options, line in [({"rules": "RULE"}, "r.rules:1:"), ({"file": "gone", "rules": ""}, "gone: No such file")]:
        code, records, err = run("", **options)
        assert (code, records, len(err.splitlines())) == (2, [], 1)
        assert err.startswith(line)


def test_standard_input(run, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO("é follows b".encode())))
    assert run("", file="-")[1][0]["fact"]["dst"] == "é"


def test_a_terminal_gets_a_progress_bar_and_the_records_are_unharmed(run, monkeypatch):
    for name in ("NO_COLOR", "FORCE_COLOR", "TTY_COMPATIBLE", "TTY_INTERACTIVE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "100")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True, raising=False)
    _, records, err = run("a follows b")
    assert steps(records) == [(1, "deduced")]
    assert "11/11 bytes" in err


@pytest.mark.timeout(300)
def test_a_pipe_is_answered_line_by_line_and_may_close_quietly(tmp_path):
    (tmp_path / "r.rules").write_text("RULE r MATCH (a:P) DEDUCE a.seen = true;")
    command = [sys.executable, "-m", "stream_engine", "run", "--rules", tmp_path / "r.rules", "--batch-size", "1", "-"]
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, env=ascii_only, bufsize=0, **pipes) as process:
        process.stdin.write('{"node": "é", "label": "P"}\n'.encode())
        assert json.loads(process.stdout.readline())["fact"]["node"] == "é"
        process.stdout.close()
        process.stdin.write(b'{"node": "b", "label": "P"}\n')
        process.stdin.close()
        assert all(b"kept forever" in line for line in process.stderr.read().splitlines())
        assert process.wait() == 141
