from pathlib import Path

import pytest

from stream_engine.language.parser import parse_rules
from stream_engine.language.reasoning.colons import missing_colons
from stream_engine.language.reasoning.hazards import hazards
from stream_engine.language.reasoning.notices import startup_notices


@pytest.mark.parametrize(
    ("body", "meant"),
    [
        ("(x)-[owes]->(y)", "[:owes]"),
        ("(x)-[`owes to`]-(y)", "[:`owes to`]"),
        ("(x)-[:a]->(y), (y)-[:a]->(Bank)", "(:Bank)"),
        ("(x)-[:a]->(y) WHERE NOT EXISTS { (y)-[BLOCKS]->(x) }", "[:BLOCKS]"),
        ("(x)-[to]->(y)-[:to]->()", "[:to]"),
        ("(x:bank)-[:a]->(y)-[:a]->(bank)", "(:bank)"),
        ("(x:Bank)-[:a]->(Bank)-[:a]->(y)", "(Bank:Bank)"),
        ("(x)-[e]->(y)-[r2]->(Z)-[edge]->()-[_skip]->()-[any]->()-[:e]->()", None),
        ("(x)-[debt]->(y) WHERE debt.sum > 1", None),
        ("(x)-[debt:owes]->(y)-[:a]->(lender)", None),
        ("(x)-[:a]->(y) WHERE COUNT(debt) { (x)-[debt]->() } > 1", None),
        ("(x)-[:a]->(Middle)-[:a]->(y)", None),
        ("(x:bank)-[:a]->(bank)-[:a]->(y)", None),
        ("(x)-[:a]->(y), (y)-[:a]->(Bank) WHERE EXISTS { (Bank:Bank) }", None),
    ],
)
def test_a_variable_that_was_meant_as_a_label(body, meant):
    found = hazards(parse_rules(f"RULE r MATCH {body} DEDUCE x.k = y.k;"))
    hints = [finding.text.partition("Did you mean ")[2] for finding in found if finding.kind == "missing-colon"]
    assert hints == ([f"`{meant}`?"] if meant else [])


def test_it_is_said_at_the_start():
    rules = parse_rules("RULE r ON (x)-[owes]->(y) PREDICT (y)-[:sues]->(x) WITHIN [0, 1d];", "a.rules")
    assert startup_notices(rules) == [
        "warning: a.rules:1:16: In rule `r`, `owes` is a variable, so it matches any edge. Did you mean `[:owes]`?"
    ]


def test_the_examples_raise_no_alarm():
    root = Path(__file__).parents[3]
    files = [*root.glob("examples/**/*.rules"), *root.glob("stream_engine/demo/*.rules")]
    assert len(files) > 3
    assert [found for file in files for found in missing_colons(parse_rules(file.read_text(), str(file)))] == []
