"""Mined rules are those that were planted, and their confidence is what the engine counts."""

import random
from dataclasses import replace

import numpy as np
import pytest

from stream_engine.core.engine import GraphEngine
from stream_engine.core.matching.finding import find
from stream_engine.errors import InputError
from stream_engine.formats.messages.decoding import Decoder
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.language.parser import parse_rules
from stream_engine.language.printer import format_rule, format_rules
from stream_engine.language.syntax import (
    And,
    Attribute,
    Compare,
    Edge,
    Exists,
    IsNull,
    Link,
    Model,
    Node,
    Pattern,
    RuleSet,
)
from stream_engine.learning.discovery.gars import examples, paths
from stream_engine.learning.discovery.gars.mining import mine_gars
from stream_engine.learning.discovery.gars.options import GarOptions


def decode(messages):
    return Decoder(TimeFormat()).decode(messages).updates["default"]


def link(src, label, dst):
    return {"src": str(src), "label": label, "dst": str(dst)}


def town(people=300, seed=0):
    """People, firms, cities and countries that follow a few rules nine times in ten, among noise and loops."""
    chance = random.Random(seed)
    messages = [link(f"city{city}", "in", f"country{city % 12}") for city in range(36)]
    messages += [link(f"firm{firm}", "based_in", f"city{firm % 36}") for firm in range(60)]
    firms = [chance.randrange(60) for _ in range(people)]
    teams = [chance.randrange(2) for _ in range(people)]
    for person, firm in enumerate(firms):
        home, other = chance.randrange(36), chance.randrange(people)
        attrs = {"team": teams[person]} | ({"desk": teams[person] == 1} if chance.random() < 0.7 else {})
        messages += [{"node": str(person), "label": "Person", "attrs": attrs | {"surname": f"s{person // 2}"}}]
        messages += [link(person, "works_at", f"firm{firm}"), link(person, "lives_in", f"city{home}")]
        messages += [link(person, "knows", other), link(person, "met", chance.choice([person, other, other // 2]))]
        likely = [
            link(person, "citizen_of", f"country{home % 12}"),
            link(person, "taxed_in", f"country{firm % 36 % 12}"),
        ]
        likely += [link(person, "married", person ^ 1)]
        likely += [link(person, "helps", other)] * (teams[person] == teams[other])
        likely += [link(person, "member_of", "the `Club`")] * (home % 12 == 0)
        messages += [message for message in likely if chance.random() < 0.9]
    return decode(messages)


@pytest.fixture(scope="module")
def updates():
    return town()


@pytest.fixture(scope="module")
def mined(updates):
    return mine_gars(updates)


def bodies(rules):
    return {" ".join(format_rule(replace(rule, confidence=None)).split()[2:]) for rule in rules}


@pytest.mark.parametrize(
    "planted",
    [
        "MATCH (x)<-[:married]-(y) WHERE x <> y DEDUCE (x)-[:married]->(y);",
        "MATCH (x)-[:lives_in]->(z1)-[:in]->(y) WHERE x <> y DEDUCE (x)-[:citizen_of]->(y);",
        "MATCH (x)-[:works_at]->(z1)-[:based_in]->(z2)-[:in]->(y) WHERE x <> z2 AND z1 <> y AND x <> y "
        "DEDUCE (x)-[:taxed_in]->(y);",
        "MATCH (x)-[:knows]->(y) WHERE x <> y AND x.team = y.team DEDUCE (x)-[:helps]->(y);",
        "MATCH (x)-[:citizen_of]->(z1), (y) WHERE z1.id = 'country0' AND y.id = 'the `Club`' AND x <> y "
        "DEDUCE (x)-[:member_of]->(y);",
        "MATCH (x) WHERE x.team = 1 DEDUCE x.desk = true;",
        "MATCH (x)-[:married]->(y) WHERE x <> y DEDUCE x.surname = y.surname;",
    ],
)
def test_a_planted_rule_is_found(mined, planted):
    assert planted in bodies(mined)


def test_noise_gives_no_rule(mined):
    assert not [rule for rule in mined if isinstance(rule.heads[0], Link) and rule.heads[0].label == "works_at"]


def test_mined_rules_can_be_written_and_read(mined):
    assert parse_rules(format_rules(RuleSet(tuple(mined)))).rules == tuple(mined)


def engine_counts(graph, rule, models):
    """The pivots that the engine's matcher finds for the body, and for the body with the head."""
    (head,) = rule.heads
    if isinstance(head, Link):
        pivot, tested = ["x", "y"], []
        right = Exists(Pattern((Node("x"), Node("y")), (Edge("head", head.src, head.dst, (head.label,)),)))
    else:
        sides = [side for side in (head.target, head.source) if isinstance(side, Attribute)]
        pivot, tested = [side.var for side in sides], [IsNull(side, negated=True) for side in sides]
        right = Compare("=", head.target, head.source)

    def count(*conditions):
        where = And((*filter(None, [rule.pattern.where]), *conditions))
        return len(find(graph, replace(rule.pattern, where=where), pivot, models=models)[0])

    return count(*tested), count(right)


def check_against_the_engine(updates, rules, options, models=None):
    engine = GraphEngine(RuleSet())
    engine.apply(updates)
    for rule in rules:
        matches, support = engine_counts(engine.graph, rule, models or {})
        assert rule.confidence == round(support / matches, 4), format_rule(rule)
        assert support >= options.min_support and support / matches >= options.min_confidence
        assert len(rule.pattern.nodes) <= options.max_nodes


def tangle():
    """A small dense graph, in which walks come back to their nodes all the time."""
    chance = random.Random(1)
    messages = [link(chance.randrange(25), label, chance.randrange(25)) for label in "ab" for _ in range(70)]
    messages += [link(message["dst"], "c", message["src"]) for message in messages[::2]]
    messages += [{"node": str(node), "label": "AB"[node % 2], "attrs": {"k": node % 3}} for node in range(25)]
    return decode([*messages, *messages[:9], messages[9] | {"op": "delete"}])


@pytest.mark.parametrize("sampled", [False, True])
def test_counts_equal_the_engine(monkeypatch, sampled):
    if sampled:
        monkeypatch.setattr(examples, "PIVOTS_OF_A_RULE", 0.4)
        monkeypatch.setattr(paths, "WALKS_AT_ONCE", 400)
    options = GarOptions(min_support=4, min_confidence=0.1, whole_graph=not sampled)
    rules = mine_gars(tangle(), options)
    assert sum("z1 <> y" in format_rule(rule) for rule in rules) > 10
    check_against_the_engine(tangle(), rules, options)


def test_counts_of_the_town_equal_the_engine(updates, mined):
    check_against_the_engine(updates, mined, GarOptions())


def test_reduction_and_sampling_find_the_rules_of_the_whole_graph(monkeypatch):
    monkeypatch.setattr(examples, "PIVOTS_OF_A_RULE", 1)
    large, lines = town(people=1000), []
    options = GarOptions(targets=("helps",), max_nodes=3)
    rules = mine_gars(large, options, progress=lines.append)
    assert bodies(rules) == bodies(mine_gars(large, replace(options, whole_graph=True))) != set()
    kept, _, whole = lines[0].replace(",", "").split()[:3]
    assert int(kept) < int(whole)
    check_against_the_engine(large, rules, options)


def test_the_result_does_not_depend_on_the_workers(monkeypatch, updates):
    monkeypatch.setattr(examples, "PIVOTS_OF_A_RULE", 1)
    options = GarOptions(targets=("citizen_of", "desk"), seed=3, workers=1)
    assert mine_gars(updates, options) == mine_gars(updates, replace(options, workers=3)) != []


class EvenSums:
    """Expects a link between people whose numbers have an even sum. It serves the miner and the engine alike."""

    def holds(self, src, label, dst):
        return np.array([(int(a) + int(b)) % 2 == 0 for a, b in zip(src, dst, strict=True)], bool)

    def score(self, graph, left, right, label, at_ms):
        src, dst = ([graph.names.names[node] for node in ends] for ends in (left, right))
        return self.holds(src, label, dst).astype(float)

    def threshold(self, label):
        return 0.5


def test_a_model_is_a_predicate():
    chance = random.Random(0)
    pairs = [(chance.randrange(200), chance.randrange(200)) for _ in range(300)]
    updates = decode(
        [link(a, "met", b) for a, b in pairs] + [link(a, "likes", b) for a, b in pairs if (a + b) % 2 == 0]
    )
    options = GarOptions(targets=("likes",))
    rules = mine_gars(updates, options, model=("m", EvenSums()))
    assert "MATCH (x)-[:met]->(y) WHERE x <> y AND m(x, y, 'likes') DEDUCE (x)-[:likes]->(y);" in bodies(rules)
    assert parse_rules(format_rules(RuleSet(tuple(rules), (), (Model("m", "mine"),)))).rules == tuple(rules)
    check_against_the_engine(updates, rules, options, {"m": EvenSums()})


def test_running_out_of_time_is_said(updates):
    lines = []
    assert mine_gars(updates, GarOptions(seconds=-1), progress=lines.append) == []
    assert "time ran out" in lines[0]


def test_an_unknown_target_gets_a_hint(updates):
    with pytest.raises(InputError, match=r"Did you mean `citizen_of`\?"):
        mine_gars(updates, GarOptions(targets=("citizen",)))


@pytest.mark.parametrize(
    "messages",
    [
        [link(1, "a", 2), link(1, "a", 2) | {"op": "delete"}],
        [link(node, "a", node) for node in range(20)],
        [{"node": str(node), "attrs": {"k": 1, "id": node}} for node in range(20)],
        [link(node, "a", -node - 1) for node in range(20)],
    ],
)
@pytest.mark.parametrize("max_nodes", [1, 4])
def test_a_graph_with_nothing_to_learn(messages, max_nodes):
    assert mine_gars(decode(messages), GarOptions(max_nodes=max_nodes)) == []
