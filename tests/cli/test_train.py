import json
from pathlib import Path

import pytest

from stream_engine.cli import main
from stream_engine.language.parser import parse_rules
from stream_engine.learning.models.links import LinkModel
from stream_engine.learning.models.loading import load_model
from tests.learning.models.support import across_clubs, clubs

QUICKLY = ["train", "links.tsv", "--dimensions", "8", "--out", "m.npz"]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    links, missing = clubs()
    tables = {"links": links, "valid": missing[:20], "false": across_clubs(missing), "test": missing[20:]}
    for name, rows in tables.items():
        Path(f"{name}.tsv").write_text("".join("\t".join(row) + "\n" for row in rows))


def test_it_reports_progress_figures_and_a_line_that_loads_the_model(capsys):
    assert (
        main([*QUICKLY, "--kind", "simple", "--valid", "valid.tsv", "--negatives", "false.tsv", "--test", "test.tsv"])
        == 0
    )
    out, err = capsys.readouterr()
    report = json.loads(out)
    assert (report["links"], report["validation_links"], report["test"]["queries"]) == (312, 20, 40)
    assert report["test"]["mrr"] > 0.7
    assert "epoch 1: validation MRR" in err
    [model] = parse_rules(err[err.index("MODEL") :]).models
    assert 0 < load_model(model, Path()).threshold("likes") < 1


def test_test_links_decide_nothing_and_an_earlier_model_is_kept():
    assert main([*QUICKLY, "--epochs", "2"]) == 0
    first = Path("m.npz").read_bytes()
    assert main([*QUICKLY, "--epochs", "2", "--test", "test.tsv"]) == 0
    assert [path.read_bytes() for path in Path().glob("m*")] == [first]
    assert main([*QUICKLY, "--epochs", "2", "--seed", "1"]) == 0
    assert [path.read_bytes() for path in Path().glob("m.*.npz")] == [first] != [Path("m.npz").read_bytes()]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--out", "m.npz", "--dimensions", "7"], "even number"),
        (["--out", "m.npz", "--epochs", "0"], "at least 1 epoch"),
        (["--out", "m.npz", "--penalty", "nan"], "between 0 and 1"),
        (["--out", "nowhere/m.npz"], "folder that exists"),
        (["--out", "links.tsv"], "is an input"),
        (["--out", "m.npz", "--test", "gone.tsv"], "gone.tsv"),
        (["--out", "m.npz", "--examples", "test.tsv"], "test.tsv:1: this is not a record"),
    ],
)
def test_a_mistake_gets_one_line_before_any_training(capsys, arguments, message):
    assert main(["train", "links.tsv", *arguments]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert message in line


def deduced_against(model, capsys, rows):
    """The links that a rule with the model in its head deduces, and whether the model agrees."""
    Path("r.rules").write_text(f"MODEL m = {model}; RULE r MATCH (x)-[:loves]->(y) DEDUCE m(x, y, 'likes');")
    Path("in.jsonl").write_text("\n".join(map(json.dumps, rows)))
    capsys.readouterr()
    assert main(["run", "--rules", "r.rules", "in.jsonl", "--batch-size", "1"]) == 0
    Path("records.jsonl").write_text(out := capsys.readouterr().out)
    deduced = [record for record in map(json.loads, out.splitlines()) if record["status"] == "deduced"]
    return {(one["fact"]["src"], one["fact"]["dst"]): one.get("model_agrees", True) for one in deduced}


def test_it_learns_the_links_that_a_rule_deduced_against_the_model(capsys):
    _, missing = clubs()
    true, *false = (link[::2] for link in (missing[0], *across_clubs(missing)[:2]))
    loves = [{"src": src, "label": "loves", "dst": dst} for src, dst in (true, *false)]
    assert main(QUICKLY) == 0
    found = deduced_against("complex(file = 'm.npz')", capsys, [*loves, {"op": "delete", **loves[2]}])
    assert found == {true: True, false[0]: False, false[1]: False}

    def score():
        return LinkModel.from_bytes(Path("m.npz").read_bytes()).score([false[0][0]], [false[0][1]], "likes")[0]

    before = score()
    assert main([*QUICKLY, "records.jsonl"]) == 0
    assert "The records have 1 link with" in capsys.readouterr().err
    assert score() > 2 * before


def test_a_similarity_disagrees_too(capsys):
    links = [("a", "buys", "tea"), ("b", "buys", "tea"), ("c", "buys", "jam"), ("a", "loves", "b"), ("a", "loves", "c")]
    rows = [{"src": src, "label": label, "dst": dst} for src, label, dst in links]
    assert deduced_against("pathsim(path = 'buys/^buys')", capsys, rows) == {("a", "b"): True, ("a", "c"): False}
