"""Files of many rules that differ only in their constants."""

import cProfile
import random
from collections import Counter

import pytest

from stream_engine.language.parser import parse_rules
from stream_engine.language.reasoning import index, logic
from stream_engine.language.reasoning.effects import FEEDS_RULES, Effects
from stream_engine.language.reasoning.logic import logical_findings
from tests.language.reasoning.test_soundness import some_rules

BUYS = "(u)-[e:buys]->(p)"
BODIES = {
    "id": f"{BUYS} WHERE p.id = 'p#'",
    "value": f"{BUYS} WHERE # = p.kind",
    "other value": f"{BUYS} WHERE p.id <> 'p#'",
    "list": f"{BUYS} WHERE p.kind IN ['any', 'k#']",
    "alternatives": f"{BUYS} WHERE p.id = 'p#' OR u.id = 'u#'",
    "floor": f"{BUYS} WHERE e.amount > #",
    "ceiling": f"{BUYS} WHERE e.day <= 'd#'",
    "band": f"{BUYS} WHERE e.amount >= # AND e.amount < #.5",
    "count": f"{BUYS} WHERE COUNT(q) {{ (u)-[:sees]->(q) }} > #",
    "subpattern": f"{BUYS} WHERE EXISTS {{ (p)-[:in]->(c) WHERE c.id = 'c#' }}",
    "edge label": "(u)-[e:buys#]->(p)",
    "edge labels": "(u)-[e:buys|rents#]->(p)",
    "node label": "(u)-[e:buys]->(p:Kind#)",
    "nothing": BUYS,
}
HEADS = ["(u)-[:likes]->(p)", "(u)-[:likes#]->(p)", "u.tier = 1", "u.tier = #", "u.tier# = 1"]
FORMS = {"deduce": "MATCH {} DEDUCE {}", "predict": "ON {} PREDICT {} WITHIN [0, 1d]"}


def many(rule, count, more=""):
    numbers = random.Random(0).sample(range(count), count)
    return parse_rules("".join(f"RULE r{at} {rule.replace('#', str(at))};\n" for at in numbers) + more)


def kinds(rules):
    return Counter(finding.kind for finding in logical_findings(rules))


def calls_for_each_rule(rules):
    with cProfile.Profile() as profile:
        assert "undecided" not in kinds(rules)
    return sum(entry.callcount for entry in profile.getstats()) / len(rules.rules)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("body", BODIES)
def test_the_work_for_a_rule_does_not_grow_with_their_number(body, form):
    for head in HEADS:
        rule = FORMS[form].format(BODIES[body], head)
        assert calls_for_each_rule(many(rule, 160)) < 1.4 * calls_for_each_rule(many(rule, 40)), head


@pytest.mark.parametrize(
    ("rule", "more"),
    [
        (f"MATCH {BODIES['floor']} DEDUCE u.tier = 1", "RULE reader MATCH (u) WHERE u.tier = 1 DEDUCE u.gift = true;"),
        (f"MATCH {BODIES['floor']} DEDUCE u.tier = 1", "RULE rival MATCH (u:Staff) DEDUCE u.tier = 2;"),
        (f"MATCH {BUYS} WHERE e.amount > 0.# DEDUCE (u)-[:likes]->(p) CONFIDENCE 0.#", ""),
        (f"MATCH {BODIES['floor']} AND NOT EXISTS {{ (u)-[:bans]->(p) }} DEDUCE u.tier = #", ""),
    ],
)
def test_nor_does_it_beside_readers_rivals_confidences_and_negation(rule, more):
    assert calls_for_each_rule(many(rule, 400, more)) < 1.4 * calls_for_each_rule(many(rule, 100, more))


@pytest.mark.parametrize(
    "rule",
    [
        f"MATCH {BUYS} LET n = SUM(f.amount) {{ (u)-[f:pays]->() }} WHERE n > # DEDUCE u.tier = 1",
        f"MATCH {BUYS} WHERE p.name STARTS WITH 'n#' DEDUCE u.id = p.id",
        f"MATCH {BUYS} DEDUCE u.tier = MAX(e.amount * #)",
        f"ON {BUYS} PREDICT u.tier > # WITHIN [0, 1d]",
        f"ON {BODIES['id']} PREDICT (p)-[:buys]->(u) WITHIN [0, 1d]",
    ],
)
def test_nor_with_computed_values_and_chains(rule):
    assert calls_for_each_rule(many(rule, 120)) < 1.4 * calls_for_each_rule(many(rule, 40))


def test_a_large_file_still_gets_its_warnings():
    assert kinds(many(f"MATCH {BODIES['floor']} DEDUCE (u)-[:likes]->(p)", 300)) == {"implied": 299}
    assert kinds(many(f"MATCH {BODIES['floor']} DEDUCE u.tier = #", 300)) == {"conflict": 299}
    inside = f"RULE inside MATCH {BUYS} WHERE e.amount = 17.25 DEDUCE (u)-[:likes]->(p);"
    (finding,) = logical_findings(many(f"MATCH {BODIES['band']} DEDUCE (u)-[:likes]->(p)", 300, inside))
    assert finding.text == "Rule `inside` is implied by `r17`. Remove it."


def test_rules_that_no_index_tells_apart_share_a_budget(monkeypatch):
    monkeypatch.setattr(logic, "FILE_STEPS", 0)
    monkeypatch.setattr(logic, "RULE_STEPS", 50)
    assert kinds(many(f"MATCH {BUYS} WHERE e.amount * # > p.price DEDUCE (u)-[:likes]->(p)", 100)) == {"undecided": 100}


def test_the_index_loses_no_warning(monkeypatch):
    files = [some_rules(random.Random(seed)) for seed in range(250)]

    def warnings():
        return [[finding[:2] for finding in logical_findings(rules)] for rules in files]

    monkeypatch.setattr(index, "FEW", 0)
    indexed = warnings()
    monkeypatch.setattr(index, "all_needs", lambda _: [])
    monkeypatch.setattr(index, "_shape", lambda _: None)
    monkeypatch.setattr(Effects, "of", lambda *_: {FEEDS_RULES})
    assert indexed == warnings()
    assert sum(map(len, indexed)) > 200
