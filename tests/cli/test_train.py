import json
from pathlib import Path

import pytest

from stream_engine.cli import main
from stream_engine.language.parser import parse_rules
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
    ],
)
def test_a_mistake_gets_one_line_before_any_training(capsys, arguments, message):
    assert main(["train", "links.tsv", *arguments]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert message in line
