"""`stream-engine test`."""

from pathlib import Path

import pytest

from stream_engine.cli import main

RULES = """
RULE knows MATCH (x)-[e:likes]->(y) DEDUCE (x)-[:knows {w: e.w}]->(y), y.tier = 'gold';
RULE vain MATCH (x)-[:likes]->(x) DEDUCE FALSE;
RULE back ON (x)-[:pays]->(y) PREDICT (y)-[:pays]->(x) WITHIN [1s, 1h];
RULE big ON (x)-[e:pays]->(y) WHERE e.amount > 5 ALERT {payer: x, amount: e.amount};
"""


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    def run(tests, *flags):
        Path("a.rules").write_text(RULES)
        Path("b.rules").write_text(tests)
        return main(["test", ".", *flags]), "".join(capsys.readouterr())

    monkeypatch.chdir(tmp_path)
    return run


def test_each_failure_has_its_line_and_what_stands_instead(command):
    code, said = command("""TEST t
      GIVEN (a)-[:likes {w: 1}]->(b), (a)-[:pays {amount: 9}]->(b) AT 90s
      EXPECT (a)-[:knows {w: 2}]->(b), b.tier = 'gold'
      EXPECT FULFILLED PREDICTION back
      EXPECT NOT b.tier
      EXPECT NOT ALERT
      EXPECT VIOLATION vain;
    TEST fine GIVEN (a) EXPECT NOT a.tier;""")
    parts = said.split("\n\n")
    assert code == 1
    assert [part.split(":")[:2] for part in parts[:-1]] == [["b.rules", line] for line in "34567"]
    assert "Instead there is:\n    a -knows-> b w=1" in parts[0]
    assert "open prediction back b -pays-> a at 90s\n  The watermark is at 90s." in parts[1]
    assert 'b.tier = "gold"  [deduced by knows' in parts[2]
    assert "a -likes-> b t=90 w=1  [given]" in parts[2]
    assert 'raised alert big {"payer": "a", "amount": 9} at 90s' in parts[3]
    assert "There is nothing like it." in parts[4]
    assert parts[5] == "1 passed, 1 failed.\n"


def test_only_some_tests(command):
    tests = "TEST good GIVEN (a) EXPECT NOT a.tier; TEST bad GIVEN (a) EXPECT a.tier;"
    assert command(tests, "--only", "good") == (0, "1 passed, 0 failed.\n")
    assert command(tests, "--only", "god") == (2, "--only: there is no test `god`. Did you mean `good`?\n")


def test_files_with_no_test_do_not_pass(command):
    code, said = command("// To do")
    assert code == 2
    assert "there is no TEST" in said


def test_a_slip_stops_all_tests_and_only_those(command, capsys):
    code, said = command("TEST t GIVEN (a) EXPECT a.tier;\nTEST u GIVEN (a) EXPECT NOT a.teir;")
    assert code == 2
    assert said.startswith("b.rules:2:29: No rule deduces")
    assert main(["check", "."]) == 0


def test_lateness_keeps_a_window_open(command):
    tests = "TEST t GIVEN (a)-[:pays]->(b) AT 0 GIVEN (c)-[:pays]->(d) AT 2h EXPECT NOT EXPIRED PREDICTION;"
    assert [command(tests, *flags)[0] for flags in ((), ("--lateness", "1h"))] == [1, 0]
