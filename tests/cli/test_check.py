"""`stream-engine check`."""

import os
import subprocess
import sys

import pytest

from stream_engine.cli import main
from stream_engine.demo.shop import SHOP_RULES


@pytest.fixture
def check(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(text, *flags):
        (tmp_path / "my.rules").write_text(text, encoding="utf-8")
        code = main(["check", "my.rules", *flags])
        return code, *capsys.readouterr()

    return run


def test_the_demo_rules_have_no_warning(check):
    code, out, _ = check(SHOP_RULES.read_text(encoding="utf-8"), "--strict", "--plan")
    assert (code, out.splitlines()[-1]) == (0, "No warnings.")


def test_a_warning_fails_only_a_strict_check(check):
    text = "RULE r MATCH (x:A), (x:B) DEDUCE FALSE;"
    code, out, _ = check(text)
    assert code == 0
    assert "my.rules:1:6: warning: Rule `r` can never fire: `x` would be both `A` and `B`" in out
    assert check(text, "--strict")[0] == 1


def test_an_error_is_one_line(check):
    assert check("RULE r MATCH (x1) DEDUCE x.a = 1;") == (
        2,
        "",
        "my.rules:1:26: `x` is not bound in rule `r`. Did you mean `x1`?\n",
    )


def test_a_model_must_load(check):
    code, _, err = check("MODEL m = complex(file = 'gone.npz');")
    assert code == 2
    assert err.startswith("my.rules:1:") and "gone.npz" in err


def test_the_plan_has_an_order_for_each_edge(check):
    text = """RULE r ON (x)-[:a]->(y) MATCH (x)-[:old]->(), (y)-[:new WITHIN [-1h, 0]]->(z)
        WHERE NOT EXISTS { (z)-[:b WITHIN [0, 2h]]->(x) } PREDICT (x)-[:b]->(z) WITHIN [0, 1d];"""
    lines = check(text, "--plan")[1].splitlines()
    assert lines[1].removeprefix("  trigger ").split(", then ") == [
        "(x)-[:a]->(y)",
        "some {(x)-[:old]->(_1)}",
        "(y)-[:new WITHIN [-1h, 0]]->(z)",
        "prune",
        "no {(z)-[:b WITHIN [0, 2h]]->(x)}",
    ]
    assert [line.split()[0] for line in lines[2:6]] == ["change", "change", "change", "my.rules:"]
    assert "Rule `r` predicts only once the watermark is 2h past its trigger." in lines


def test_repeated_warnings_are_counted(check):
    out = check("".join(f"RULE r{i} MATCH (x)-[:a]->(y) DEDUCE (y)-[:b]->(x);\n" for i in range(131)))[1]
    assert out.count("is implied by `r0`") == 100
    assert out.endswith("30 more of this kind are not shown. [implied]\n130 warnings.\n")


@pytest.mark.parametrize(("chosen", "in_force"), [({}, "4"), ({"OPENBLAS_THREAD_TIMEOUT": "20"}, "20")])
def test_blas_is_told_to_sleep_before_numpy_loads(chosen, in_force):
    program = """
import os, sys, stream_engine.cli as cli
before = "numpy" in sys.modules, os.environ.get("OPENBLAS_THREAD_TIMEOUT")
cli.main(["check", "--help"])
print(*before, os.environ["OPENBLAS_THREAD_TIMEOUT"])"""
    variables = {name: value for name, value in os.environ.items() if not name.startswith("OPENBLAS")} | chosen
    said = subprocess.check_output([sys.executable, "-c", program], env=variables, text=True).splitlines()[-1]
    assert said == f"False {chosen.get('OPENBLAS_THREAD_TIMEOUT')} {in_force}"
