"""Generated rules that call models, on generated streams, against the naive reference."""

from dataclasses import dataclass
from functools import partial
from random import Random

import numpy as np
import pytest

from stream_engine.errors import RuleError
from stream_engine.language.parser import parse_rules
from stream_engine.language.paths import parse_path
from stream_engine.language.timing import horizon_ms
from stream_engine.learning.models.embeddings import Embeddings
from stream_engine.learning.models.links import LinkModel, ModelHeader
from stream_engine.learning.models.loading import load_model
from tests.properties import checks
from tests.properties.cases import Batch, Case, Models
from tests.questions.similarity.support import BruteForce
from tests.reference.matcher import Matcher

PATHS = ["p/^p", "(p|q)/^(p|q)", "^q/[p]/q", "[[p/q]]/^q/^p", "p{0,2}", "r/^r", "q/(r|^p)"]
MINED = [
    "ON (x)-[:p]->(y) PREDICT (y)-[:q]->(x) WITHIN [0, 9s] CONFIDENCE 0.9",
    "ON (x)-[:q]->(y) MATCH (y)-[:p WITHIN [-3s, 1s]]-(z) PREDICT (x)-[:q]->(z) WITHIN [0, 9s] CONFIDENCE 0.8",
    "ON (v)-[:p]->(w) MATCH (x)-[:q]-(v), (w)-[:p]-(y) PREDICT (x)-[:p]->(y) WITHIN [0, 20s] CONFIDENCE 0.7",
    "ON (x)-[:p]-(w:A) MATCH (y) WHERE y.id = 'a' PREDICT (x)-[:q]->(y) WITHIN [0, 9s] CONFIDENCE 0.6",
    "ON (x)-[:q]-(y) WHERE NOT EXISTS { (y)-[:p]-(w) WHERE w.k = 1 } PREDICT (x)-[:p]->(y) WITHIN [0, 9s] CONFIDENCE 1",
    "ON (x)-[:q]->(y) LET n = SUM(w.k) { (y)-[:p]-()-[:q]-(w) } WHERE n > 1 "
    "PREDICT (x)-[:p]->(y) WITHIN [0, 9s] CONFIDENCE 0.75",
]
CHECKS = ["agrees", "forgetting", "restore", "rules", "batches"]


def until(edges, at_ms):
    return [edge for edge in edges if at_ms is None or edge.t_ms is None or edge.t_ms <= at_ms]


@dataclass
class NaivePathSim:
    path: str
    threshold: float = 0.5

    def score(self, world, left, right, label, at_ms):
        links = [edge.link for edge in until(world.edges(), at_ms)]
        return BruteForce(links).score(parse_path(self.path), left, right)


@dataclass
class NaiveFrozen:
    model: LinkModel
    threshold: float = 0.4

    def score(self, world, left, right, label, at_ms):
        [score] = self.model.score([left], [right], label)
        return None if np.isnan(score) else score


@dataclass
class NaiveRuleModel:
    """`waits_ms` says for how long after its trigger each rule looks ahead."""

    rules: tuple
    waits_ms: tuple
    threshold: float = 0.5

    def score(self, world, left, right, label, at_ms):
        best = 0
        for rule, wait_ms in zip(self.rules, self.waits_ms, strict=True):
            trigger, head = rule.pattern.edges[0], rule.head
            for event in world.edges(trigger.labels) if label in (None, head.label) else ():
                if event.t_ms is not None and wait_ms <= (age_ms := at_ms - event.t_ms) <= rule.high_ms:
                    binding = {trigger.var: event, head.src: left, head.dst: right}
                    if any(Matcher(world, event.t_ms, horizon_ms(rule)).matches(rule.pattern, binding)):
                        best = max(best, rule.confidence * (rule.high_ms - age_ms) / (rule.high_ms + 1))
        return best


def run_generated(seed, models):
    wanted = checks.PROPERTIES[CHECKS[seed % len(CHECKS)]]
    wanted.check(wanted.case(seed, models))
    if seed % 3 == 0:
        wanted.check(wanted.case(seed, models, families=("claims",)))


def watch_every_pair(models, statements):
    """Rules that show the score of every pair, while one thing changes in each batch.

    Generated rules seldom hang on a score that a distant change moves, so they would miss a fault in `affected`.
    """
    random, nodes, edges = Random(6), "abcdef", []
    batches = [[{"src": src, "label": "watch", "dst": dst, "t": 10} for src in nodes for dst in nodes]]
    for _ in range(30):
        src, dst = random.sample(nodes, 2)
        if random.random() < 0.25:
            batches.append([{"node": src, "label": random.choice("AB"), "attrs": {"k": random.choice([1, 2])}}])
        elif len(edges) > 7:
            batches.append([{"op": "delete", **edges.pop(random.randrange(len(edges)))}])
        else:
            edges.append({"src": src, "label": random.choice("pq"), "dst": dst, "t": random.choice([6, 8, 8, 10, 11])})
            batches.append(edges[-1:])
    checks.agrees(Case(0, statements, list(map(Batch, batches)), 60_000, models))


def pathsim(path):
    calls = ("near({}, {})", "near({}, {}) > 0.3", "near({}, {}) < 0.7", "near({}, {}) = 1")
    line = f"MODEL near = pathsim(path = '{path}');"
    return Models(line, calls, {"near": NaivePathSim(path)}, partial(load_model, folder=None))


def rule_set(folder, numbers):
    text = "".join(f"RULE r{number} {MINED[number]};" for number in numbers)
    (folder / "mined.rules").write_text(text)
    naive = NaiveRuleModel(parse_rules(text).rules, tuple(1000 * (number == 1) for number in numbers))
    line = "MODEL next = rules(file = 'mined.rules', reads = 'p|q');"
    return Models(line, (), {"next": naive}, partial(load_model, folder=folder))


@pytest.mark.parametrize("seed", range(14))
def test_pathsim_in_generated_rules(seed):
    run_generated(seed, pathsim(PATHS[seed % len(PATHS)]))


@pytest.mark.parametrize("path", PATHS)
def test_pathsim_follows_every_change(path):
    statements = [
        "RULE back MATCH (x)-[:p]->(y)-[:q]-(z) DEDUCE (z)-[:r]->(x);",
        "RULE now MATCH (x)-[:watch]->(y) WHERE near(x, y) DEDUCE (x)-[:u]->(y);",
        "RULE then ON (x)-[:watch]->(y) WHERE near(x, y) < 0.7 PREDICT (x)-[:u]->(y) WITHIN [0, 1s];",
        "RULE will ON (x)-[:watch]->(y) PREDICT near(x, y, 'u') WITHIN [0, 500ms];",
    ]
    watch_every_pair(pathsim(path), statements)


@pytest.mark.parametrize("seed", range(100, 108))
def test_a_frozen_model_in_generated_rules(seed, tmp_path):
    random = np.random.default_rng(seed)
    embeddings = Embeddings("complex", *(random.standard_normal((rows, 4), np.float32) for rows in (5, 4)))
    model = LinkModel(ModelHeader(1, "complex", list("abcde"), ["p", "q"], 1, 0, [0.4, 0.4]), embeddings)
    (tmp_path / "m.npz").write_bytes(model.to_bytes())
    calls = ("m({}, {}, 'p')", "m({}, {})", "m({}, {}, 'q') < 0.6")
    line = "MODEL m = complex(file = 'm.npz');"
    run_generated(seed, Models(line, calls, {"m": NaiveFrozen(model)}, partial(load_model, folder=tmp_path)))


@pytest.mark.parametrize(
    ("numbers", "call"),
    [
        *(([number], "next(x, y) > 0.41") for number in range(len(MINED))),
        (range(len(MINED)), "next(x, y, 'q')"),
        (range(len(MINED)), "next(x, y, 'p') < 0.61"),
    ],
)
def test_a_rule_set_follows_every_change_up_to_the_trigger(numbers, call, tmp_path):
    rule = f"RULE then ON (x)-[:watch]->(y) WHERE {call} PREDICT (x)-[:u]->(y) WITHIN [0, 1s];"
    head = "RULE will ON (x)-[:watch]->(y) PREDICT next(x, y, 'q') WITHIN [0, 1s];"
    watch_every_pair(rule_set(tmp_path, numbers), [rule, head] if "'q'" in call else [rule])


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("MATCH (x)-[:p]->(y) DEDUCE (y)-[:p]->(x)", "neither DEDUCE rules nor models"),
        ("ON (x)-[]->(y) PREDICT (y)-[:p]->(x) WITHIN [0, 1s]", "edge of any label"),
        ("ON (x)-[:p|`a b`]->(y) PREDICT (y)-[:p]->(x) WITHIN [0, 1s]", r"reads = '`a b`\|p'"),
        ("ON (x)-[:p]->(y) MATCH (v)-[:p]->(w) PREDICT (y)-[:p]->(x) WITHIN [0, 1s]", "not joined"),
        ("ON (x)-[:p]->(y) MATCH (y)-[:p*1..3]->(z) PREDICT (z)-[:p]->(x) WITHIN [0, 1s]", "has a path"),
    ],
)
def test_a_rule_set_whose_changes_cannot_be_followed_is_refused(rule, message, tmp_path):
    (tmp_path / "mined.rules").write_text(f"RULE r {rule};")
    [model] = parse_rules("MODEL next = rules(file = 'mined.rules', reads = 'p');").models
    with pytest.raises(RuleError, match=message):
        load_model(model, tmp_path)
