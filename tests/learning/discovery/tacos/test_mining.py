from collections import Counter, defaultdict
from dataclasses import replace
from itertools import product
from random import Random

import numpy as np
import pytest

from benchmarks.histories import HOUR_MS, planted
from stream_engine.core.engine import GraphEngine, Options
from stream_engine.core.matching.finding import find
from stream_engine.errors import InputError
from stream_engine.language.atoms import AT
from stream_engine.language.parser import parse_rules
from stream_engine.language.printer import format_rule
from stream_engine.language.syntax import RuleSet
from stream_engine.language.timing import horizon_ms
from stream_engine.learning.discovery.tacos import constants, joining
from stream_engine.learning.discovery.tacos.creator import Creator
from stream_engine.learning.discovery.tacos.mining import mine_tacos
from stream_engine.learning.discovery.tacos.patterns import PathBody
from stream_engine.learning.discovery.tacos.task import Requirement, Task
from stream_engine.learning.discovery.tacos.writing import as_rules, write_tacos
from stream_engine.learning.forecasting.history import History
from tests.learning.forecasting.worlds import DAY, edge, events, final_predictions, random_events, updates

BOUNDS = Requirement(max_nodes=3, min_support=5, min_confidence=0.1, window_ms=3 * DAY, lookback_ms=DAY)


def mine(messages, threads=1, models=None, **bounds):
    task = Task(History.of(updates(messages)), replace(BOUNDS, **bounds), models or {}, threads=threads)
    return task, mine_tacos(task, exhaustive=True)


def texts(messages, **options):
    return [" ".join(text.split("\n", 2)[2].split()) for text in write_tacos(*mine(messages, **options))]


def varied_history():
    """Random events, among which big payments and those of shops in the north are answered."""
    random = Random(5)
    nodes = [
        {"node": f"n{n}", "label": "Shop" if n % 2 else "User", "attrs": {"area": "north" if n < 6 else "south"}}
        for n in range(12)
    ]
    timeless = [edge(f"n{random.randrange(12)}", "friend", f"n{random.randrange(12)}") for _ in range(10)]
    timed = [{**m, "attrs": {"amount": random.randrange(100)}} for m in random_events(6, 400, 12, "ab", 40)]
    timed += [
        edge(m["dst"], "thanks", m["src"], m["t"] + 1)
        for m in timed
        if m["attrs"]["amount"] > 80 or m["dst"] in ("n1", "n3", "n5")
    ]
    daily = [edge("n0", "a", "n2", day + 0.5) for day in range(40)]
    return nodes + timeless + timed + daily


def test_counts_are_those_of_the_engine(monkeypatch):
    monkeypatch.setattr(joining, "ROWS_AT_ONCE", 2000)
    messages = varied_history()
    task, tacos = mine(messages, max_nodes=4)
    kinds = defaultdict(list)
    for taco, text in zip(tacos, map(format_rule, as_rules(task, tacos)), strict=True):
        guards = tuple(guard.about for guard in taco.guards)
        kinds[len(taco.path.roles), taco.path.trigger, bool(taco.constants), guards, "friend" in text].append(
            (taco, text)
        )
    assert {"x:", "y:", "y.area", "e.amount", "count"} <= {about for kind in kinds for about in kind[3]}
    assert {(1, 0, True), (2, 0, False), (2, 1, False), (3, 1, False), (3, 2, False)} <= {kind[:3] for kind in kinds}
    sample = [pair for alike in kinds.values() for pair in dict.fromkeys([alike[0], alike[-1]])]
    rules = parse_rules("\n".join(text for _, text in sample))

    outcomes = Counter((key[0], status) for key, status in final_predictions(rules, messages).items())
    engine = GraphEngine(RuleSet(), Options(history_ms=999 * DAY))
    engine.apply(updates(messages))
    graph = engine.graph
    for (taco, text), rule in zip(sample, rules.rules, strict=True):
        head, trigger = rule.head, rule.pattern.edges[0].var
        triggers, supporting = set(), set()
        found = find(graph, rule.pattern, [trigger, head.src, head.dst, AT], horizon_ms=horizon_ms(rule))
        for event, src, dst, at_ms, _ in zip(*(column.tolist() for column in found), strict=True):
            triggers.add(event)
            window, names = (at_ms + rule.low_ms, at_ms + rule.high_ms), graph.names.names
            if graph.occurrences(names[src], head.label, names[dst], window, 1):
                supporting.add(event)
        fulfilled = outcomes[rule.name, "fulfilled"]
        expected = len(supporting), len(triggers), fulfilled, fulfilled + outcomes[rule.name, "expired"]
        assert taco.measures[:4] == expected, text


def test_levelwise_search_finds_exactly_the_paths_that_meet_the_bounds():
    messages = random_events(7, 150, 10, "ab", 30)
    steps = [(m["src"], (m["label"], False), m["dst"], m["t"], m["id"]) for m in messages]
    steps += [(dst, (role[0], True), src, t, number) for src, role, dst, t, number in steps]
    triggers, supporting = defaultdict(set), defaultdict(set)
    for (x, first, middle, t1, id1), (node, second, y, t2, id2) in product(steps, steps):
        for place, role, at, trigger, other_t in ((0, first, t1, id1, t2), (1, second, t2, id2, t1)):
            if node == middle and x != y and not role[1] and at - 1 <= other_t <= at:
                triggers[first, second, place].add(trigger)
                for head in (step[1] for step in steps if (step[0], step[2]) == (x, y) and at < step[3] <= at + 3):
                    supporting[first, second, place, head].add(trigger)
    expected = {key for key, found in supporting.items() if len(found) >= max(3, 0.1 * len(triggers[key[:3]]))}

    task, tacos = mine(messages, min_support=3)

    def spelt(role):
        return task.history.label_of(role), bool(role % 2)

    found = {(*map(spelt, t.path.roles), t.path.trigger, spelt(t.head)) for t in tacos if len(t.path.roles) == 2}
    assert 5 < len(expected) < len(supporting)
    assert found == expected


def test_the_profile_allows_for_windows_that_the_history_cuts_short():
    random = Random(0)
    messages = [edge(f"u{n}", "asks", f"v{n}", n % 20) for n in range(4000)]
    for asked in messages[:]:
        delay = random.choices([1, 2, 3, 99], [0.2, 0.15, 0.15, 0.5])[0]
        if asked["t"] + delay < 20:
            messages.append(edge(asked["dst"], "answers", asked["src"], asked["t"] + delay))
    _, (taco,) = mine(messages)
    assert taco.measures.confidence < 0.47
    assert taco.measures.profile == pytest.approx((0.2, 0.5), abs=0.02)


def test_conditions_lift_a_rule_that_is_too_weak_without_them():
    found = texts(varied_history(), max_nodes=2, min_confidence=0.95, min_support=10, targets=("thanks",))
    assert any("WHERE e.amount >= " in text for text in found)
    assert any("(y:Shop) WHERE y.area = 'north'" in text for text in found)
    assert all("WHERE" in text and "PREDICT (y)-[:thanks]->(x)" in text for text in found)


def test_constants_say_which_choice_follows_which():
    messages = [edge(f"u{n}", "buys", "tent" if n < 10 else f"thing{n}", n) for n in range(40)]
    messages += [edge(f"u{n}", "buys", "pegs", n + 1) for n in range(10)]
    (text,) = texts(messages)
    assert "WHERE y.id = 'tent' AND z.id = 'pegs' PREDICT (x)-[:buys]->(z)" in text


class EvenSources:
    def score(self, graph, left, right, label, at_ms):
        return np.array([int(graph.names.names[code][1:]) % 2 == 0 for code in left], float)

    def threshold(self, label):
        return 0.5


def test_a_model_serves_as_a_condition():
    messages = [edge(f"u{n}", "asks", f"v{n + 1}", n) for n in range(60)]
    messages += [edge(f"v{n + 1}", "answers", f"u{n}", n + 1) for n in range(1, 60, 2)]
    (text,) = texts(messages, models={"m": EvenSources()}, min_confidence=0.9)
    assert "WHERE m(y, x, 'answers') PREDICT (y)-[:answers]->(x)" in text


def test_the_result_does_not_depend_on_threads():
    messages = random_events(8)
    assert texts(messages, threads=3) == texts(messages) != []


def test_max_rules_leaves_room_for_every_kind():
    _, tacos = mine(random_events(8), max_rules=8)
    assert len(tacos) == 8
    assert {(len(t.path.roles), bool(t.constants)) for t in tacos} == {(1, False), (1, True), (2, False)}


def test_a_search_out_of_time_stops_with_what_it_has():
    stages = []
    task = Task(History.of(updates(random_events(8))), replace(BOUNDS, max_nodes=5))
    task.progress = lambda stage, done, total: done == total and stages.append(stage)
    task.out_of_time = lambda: bool(stages)
    assert {(len(taco.path.roles), taco.constants) for taco in mine_tacos(task)} == {(1, None)}


def test_counting_in_slices_gives_the_same_rules(monkeypatch):
    messages = [{**m, "attrs": {"early": m["t"] < 10}} for m in random_events(7, 130, 8, "a", 20)]
    messages += [edge(f"n{x}", "b", f"n{y}", t) for x, y, t in product(range(8), range(4), (4, 7, 10))]

    def found(max_nodes):
        return [(*taco[:3], taco.constants, len(taco.guards)) for taco in mine(messages, max_nodes=max_nodes)[1]]

    whole, held, hits = found(4), [], joining.Joiner.hits
    assert {(len(path.roles), guards) for path, *_, guards in whole} >= {(1, 0), (2, 0), (2, 1), (3, 0)}
    assert any(named for *_, named, _ in whole)
    monkeypatch.setattr(joining, "ROWS_OF_A_SLICE", 150)
    monkeypatch.setattr(constants, "ROWS_OF_A_SLICE", 150)
    assert found(4) == whole
    monkeypatch.setattr(joining.Joiner, "hits", lambda self, part: held.append(len(part.x)) or hits(self, part))
    found(3)
    assert 100 < max(held) < 250


def test_patterns_with_too_many_matches_are_skipped_with_a_warning(monkeypatch, caplog):
    monkeypatch.setattr(joining, "MOST_ROWS_OF_A_BODY", 10)
    assert all(len(taco.path.roles) == 1 for taco in mine(random_events(8))[1])
    assert "shorter --lookback" in caplog.text


@pytest.mark.parametrize(
    ("history", "bounds", "message"),
    [
        ("a x b 1, b x c 1", {}, "same time"),
        ("a pays b 1, b pays c 2", {"targets": ("pay",)}, "Did you mean `pays`"),
        ("a x b 1, b x c 2", {"lookback_ms": 9 * DAY}, "longer than --window"),
    ],
)
def test_what_cannot_be_mined_is_named(history, bounds, message):
    with pytest.raises(InputError, match=message):
        mine(events(history), **bounds)


def test_creator_critic_recovers_a_planted_rule_of_six_nodes():
    history = History.of(planted(3, nodes=150, labels=6, noise=8000, rules=1, copies=60))
    task = Task(history, Requirement(6, 30, 0.5, window_ms=HOUR_MS, lookback_ms=HOUR_MS))
    (taco,) = mine_tacos(task)
    assert len(taco.path.roles) == 5
    assert taco.measures.support >= 45
    assert [taco] == mine_tacos(task, exhaustive=True)


def test_the_creator_repeats_what_it_was_taught_and_splices_it():
    taught = {PathBody((4, 6, 8), 0): 1.0, PathBody((10, 6, 12), 0): 1.0}
    creator = Creator(taught, Random(0))
    drawn = Counter(creator.propose(range(3, 4)) for _ in range(500))
    assert {path for path, _ in drawn.most_common(2)} == set(taught)
    assert set(drawn) - {None} == {*taught, PathBody((4, 6, 12), 0), PathBody((10, 6, 8), 0)}
