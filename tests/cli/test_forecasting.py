"""`discover`, `evaluate` and `forecast`, as a user runs them."""

import json
import shlex
from pathlib import Path

import pytest

from stream_engine.cli import main
from stream_engine.language.reading import read_rules

ODD = "it's `odd`\u2028"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rows = [(f"u{n}", "views", f"p{n % 7}", n) for n in range(60)]
    rows += [(f"u{n}", "buys", f"p{n % 7}", n + 1) for n in range(60) if n % 4]
    for name, part in (("past", [row for row in rows if row[3] < 50]), ("test", [row for row in rows if row[3] >= 50])):
        Path(f"{name}.csv").write_text("src,label,dst,t\n" + "".join(",".join(map(str, row)) + "\n" for row in part))
    links = "".join(f"a{n},likes,b{n}\nb{n},likes,a{n}\n" for n in range(40))
    Path("links.csv").write_text(f"src,label,dst\n{links}c,likes,d\n")
    Path("held.csv").write_text("src,label,dst\nd,likes,c\n")
    Path("empty.jsonl").write_text("")
    Path("hand.rules").write_text(
        "RULE r ON (x)-[:views]->(y) PREDICT (x)-[:buys]->(y) WITHIN [0, 30d] CONFIDENCE 0.9;"
    )

    def run(command, expected=0):
        code = main([*shlex.split(command), "--time-unit", "d"])
        out, err = capsys.readouterr()
        assert code == expected, err
        return [json.loads(line) for line in out.splitlines()], err

    return run


def test_mined_rules_are_evaluated_and_forecast(run):
    _, err = run("discover past.csv --out mined.rules")
    assert "Wrote 1 rule to mined.rules" in err
    (result,), _ = run("evaluate --rules mined.rules --history-file past.csv --test test.csv")
    assert list(result) == ["mrr", "hits@1", "hits@3", "hits@10", "queries"]
    assert result["queries"] == 38
    assert result["hits@1"] >= 0.47
    (answer,), _ = run("forecast --rules mined.rules past.csv test.csv --node u53 --at 53.01 --within 2d")
    best = answer["candidates"][0]
    assert best["fact"] == {"src": "u53", "label": "buys", "dst": "p4"}
    assert best["probability"]["low"] < 0.74 < best["probability"]["high"]


def test_a_backtest_says_when_no_window_closed(run):
    command = "evaluate --rules hand.rules --history-file past.csv --test test.csv --backtest"
    (report,), err = run(command)
    assert (report["precision"], report["pending"]) == (None, 10)
    assert "--window" in err
    (report,), _ = run(f"{command} --window 3d")
    assert (report["precision"], report["recall"], report["lead_time_s"]) == (0.75, 1, 86_400)


def test_files_without_time_give_deduction_rules_and_link_prediction(run):
    run("discover links.csv --out mined.rules --max-nodes 2")
    (result,), _ = run("evaluate --rules mined.rules --history-file links.csv --test held.csv --known-file links.csv")
    assert (result["mrr"], result["queries"]) == (1, 2)


def test_a_model_is_declared_for_the_rules_that_use_it(run):
    rows = [f"u{n},{label},{kind}{n % 5}" for n in range(60) for label, kind in (("buys", "p"), ("lives", "c"))]
    Path("known.csv").write_text("\n".join(["src,label,dst", *rows]))
    rows = [f"u{n},views,p{(n + shift) % 5},{n}" for n in range(60) for shift in range(3)]
    Path("past.csv").write_text(
        "\n".join(["src,label,dst,t", *rows, *(f"u{n},buys,p{n % 5},{n + 1}" for n in range(60))])
    )
    run("train known.csv --out links.npz")
    Path("out").mkdir()
    run("discover past.csv --out out/mined.rules --model links.npz --max-nodes 2")
    assert "WHERE m(x, y, 'buys')" in Path("out/mined.rules").read_text()
    reports, _ = run("evaluate --rules out/mined.rules --test past.csv --backtest --window 1d")
    assert reports[0]["precision"] > reports[-1]["precision"]


def test_odd_names_survive_in_the_rule_file(run):
    edges = [{"src": f"u{n}", "label": ODD, "dst": ODD if n < 9 else f"v{n}", "t": n} for n in range(30)]
    edges += [{"src": f"u{n}", "label": "7", "dst": "é\n", "t": n + 1} for n in range(9)]
    edges += [{"src": f"u{n}", "label": "7", "dst": f"w{n}", "t": n + 1} for n in range(9, 30)]
    Path("odd.jsonl").write_text("\n".join(map(json.dumps, edges)))
    run("discover odd.jsonl --out mined.rules")
    (rule,) = read_rules(Path("mined.rules")).rules
    assert rule.pattern.edges[0].labels == (ODD,)
    assert [term.right.value for term in rule.pattern.where.terms] == [ODD, "é\n"]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("discover past.csv --out past.csv", "also an input"),
        ("discover past.csv --out no/mined.rules", "cannot be written"),
        ("discover past.csv --out mined.rules --window 0", "longer than 0"),
        ("discover links.csv --out mined.rules --window 1d", "no edge has a time"),
        ("discover empty.jsonl --out mined.rules", "no updates"),
        ("evaluate --rules hand.rules --test empty.jsonl", "no edge to test on"),
        ("evaluate --rules hand.rules --test test.csv --window 1d", "Add --backtest"),
        ("evaluate --rules hand.rules --test held.csv --backtest", "needs events"),
        ("evaluate --rules hand.rules --test test.csv --known-file held.csv", "only to a test without time"),
        ("forecast --rules hand.rules past.csv --node nobody", "no node `nobody`"),
        ("forecast --rules hand.rules past.csv --node u1 --at 0", "no event lies before 0"),
        ("discover past.csv --out hand.rules --min-support 1000", "hand.rules is left as it was"),
        ("evaluate --rules hand.rules --test past.csv --test test.csv", "--test is given 2 times"),
        ("forecast --rules hand.rules past.csv --node u1 --at soon", "--at: "),
        ("forecast --rules hand.rules past.csv --node u1 --at nan", "--at: "),
        ("forecast --rules hand.rules past.csv --node u1 --after 3d --within 1d", "range ends before"),
        ("forecast --rules hand.rules links.csv --node a1", "No edge has a time"),
    ],
)
def test_bad_input_gets_one_line(run, command, message):
    _, err = run(command, expected=2)
    assert message in err.splitlines()[-1]


def test_history_files_may_follow_one_flag(run):
    command = "evaluate --rules hand.rules --test test.csv --history-file empty.jsonl"
    assert run(f"{command} past.csv") == run(f"{command} --history-file past.csv") != run(command)


@pytest.mark.parametrize(
    ("command", "warning"),
    [
        ("evaluate --rules typo.rules --history-file past.csv --test test.csv", "Did you mean `views`?"),
        ("forecast --rules typo.rules past.csv --node u1", "Did you mean `views`?"),
        ("query 'MATCH (x)-[:view]->(y)' past.csv", "the query names the edge label `view`"),
        ("evaluate --rules hand.rules --history-file links.csv held.csv --test held.csv", "has 1 of the 1 test links"),
        ("run --rules hand.rules links.csv", "no edge has a time"),
    ],
)
def test_a_slip_that_would_pass_for_a_result_gets_a_warning(run, command, warning):
    Path("typo.rules").write_text(Path("hand.rules").read_text().replace("views", "view"))
    assert warning in run(command)[1]
