"""`stream-engine check`."""

import os
import subprocess
import sys

import pytest

from stream_engine.cli import main
from stream_engine.demo.shop import SHOP_RULES
from tests.properties.cases import generate
from tests.properties.features import FAMILIES

HUB = "RULE r MATCH (x)-[:a]->(h)<-[:a]-(y) DEDUCE (x)-[:b]->(y);"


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
    text = "RULE r MATCH (x:A) WHERE NOT x:A DEDUCE FALSE;"
    code, out, _ = check(text)
    assert code == 0
    assert "my.rules:1:6: warning: Rule `r` can never fire: `NOT x:A` is false whenever the rest matches" in out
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


def test_the_summary_has_alerts_and_entities(check):
    out = check("""RULE same MATCH (x)-[:a]->(y) DEDUCE x.id = y.id;
        RULE r ON (x)-[:b]->() WHERE NOT EXISTS { (x)-[:c WITHIN [0, 2d]]->() } ALERT {x: x};""")[1]
    assert out.splitlines()[:4] == [
        "my.rules: 1 DEDUCE rule, 0 PREDICT rules, 1 ALERT rule",
        "Stratum 1: entities",
        "Stratum 2: :same_as",
        "Rule `r` alerts only once the watermark is 2d past its trigger.",
    ]


def test_the_plan_shows_values_as_they_are_written(check):
    text = """RULE r MATCH (x)-[w:a*1..2 WHERE w.k > 1]->(y) LET n = SUM(e.k) { (y)-[e:b]->() }
        WHERE NOT x.s CONTAINS 'a' DEDUCE x.v = CASE WHEN n > 1 THEN path_sum(w.k) END;"""
    out = check(text, "--plan")[1]
    for step in (
        "by edges with {w.k > 1}",
        "n = running sum {",
        "NOT (x.s CONTAINS 'a')",
        "{n > 1} THEN path_sum(w.k)",
    ):
        assert step in out


def test_generated_rules_show_no_name_of_the_engine(check, seeds=range(8)):
    for seed in seeds:
        code, out, _ = check(generate(seed, families=FAMILIES).text, "--plan")
        assert code == 0 and out.replace("\n", "").isprintable() and "\\ud800" not in out, seed


@pytest.mark.parametrize(
    ("text", "kinds"),
    [
        (f"// allow(hub)\n{HUB}", []),
        (f"\ufeff// allow(implied)\r\n// Why not.\r\n  //allow( unused,hub ) Few edges.\r\n\r\n{HUB}", []),
        (f"// allow(unused)\nKEEP :c FOR 1d; {HUB}", ["hub"]),
        (f"// allow(hub)\nRULE s MATCH (x) DEDUCE x.k = 1;\n{HUB}", ["hub"]),
        (f"RULE s MATCH (x) DEDUCE x.k = '; // allow(hub)';\n/*\n// allow(hub)\n*/ {HUB}", ["hub"]),
        (f"RULE s MATCH (x) DEDUCE x.k = 1; // allow(hub)\n{HUB}\n// allow(hub)", ["bad-allow", "hub", "bad-allow"]),
    ],
)
def test_a_comment_allows_warnings_for_the_statement_below_it(check, text, kinds):
    code, out, _ = check(text, "--strict")
    assert [line[:-1].rpartition("[")[2] for line in out.splitlines() if ": warning: " in line] == kinds
    assert code == bool(kinds)


def test_allow_names_the_nearest_warning_and_ends_with_its_file(check, tmp_path):
    (tmp_path / "other.rules").write_text(f"// allow(hubs)\n{HUB}", encoding="utf-8")
    out = check("RULE s MATCH (x) DEDUCE x.k = 1;\n// allow(hub)", "other.rules")[1]
    assert "my.rules:2:1: warning: This `allow` silences nothing." in out
    assert "other.rules:1:1: warning: No warning is called `hubs`. Did you mean `hub`?" in out
    assert out.endswith("[hub]\n3 warnings.\n")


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
