"""Each property on seeds of its own. To see a failure small, run the command in its note."""

from collections import Counter

import pytest

from stream_engine import compiled
from tests.properties import checks
from tests.properties.cases import Batch, Case, generate
from tests.properties.features import FAMILIES
from tests.properties.shrinking import shrink

SEEDS = {
    "agrees": range(100),
    "batches": range(800, 1000),
    "forgetting": range(100, 130),
    "labels": range(130, 160),
    "current": range(200, 215),
    "restore": range(300, 325),
    "shares": range(400, 420),
    "rules": range(500, 530),
    "coverage": range(1000, 1030),
    "holds": range(1100, 1160),
    "explain": [*range(600, 625), 6090],
    "drafts": range(700, 720),
    "queries": range(1200, 1206),
}
SEEDS_WITH_ALL = {name: seeds[:4] for name, seeds in SEEDS.items() if name != "labels"}


def check(name, seeds, families=()):
    wanted = checks.PROPERTIES[name]
    for seed in seeds if compiled.mode() == "compiled" else seeds[::4]:  # Interpreted, each takes far longer.
        try:
            wanted.check(wanted.case(seed, families=families))
        except Exception as error:
            option = f" --with {','.join(families)}" if families else ""
            error.add_note(f"python -m tests.properties {seed} {seed + 1} {name}{option}")
            raise


@pytest.mark.parametrize("name", checks.PROPERTIES)
def test_the_engine_has_the_property(name):
    check(name, SEEDS[name])


@pytest.mark.parametrize("family", FAMILIES)
def test_the_engine_agrees_on_a_family_of_features(family):
    check("agrees", range(6), (family,))


@pytest.mark.parametrize("name", SEEDS_WITH_ALL)
def test_the_engine_has_the_property_with_all_features(name):
    check(name, SEEDS_WITH_ALL[name], FAMILIES)


def rare_kinds(wanted, cases):
    """The kinds of record that fewer than two cases give."""
    found = Counter()
    for case in cases:
        reference = case.reference()
        changes = [
            change for batch in case.batches for change in reference.apply(batch.messages, batch.hold_ms, batch.now_ms)
        ]
        found.update(set(map(kind_of, changes)))
        if all(found[kind] > 1 for kind in wanted):
            break
    return [kind for kind in wanted if found[kind] < 2]


def test_the_cases_give_records_of_every_kind():
    wanted = [
        *(
            f"{fact} {status}"
            for fact in ("link", "value", "null")
            for status in ("deduced", "superseded", "unsupported")
        ),
        *(f"{fact} {status}" for fact in ("link", "value") for status in ("open", "fulfilled", "expired", "retracted")),
        *(f"{violation} {status}" for violation in ("denial", "conflict") for status in ("raised", "cleared")),
        "late None",
    ]
    assert rare_kinds(wanted, map(generate, SEEDS["agrees"])) == []


@pytest.mark.parametrize(
    "family, wanted",
    [
        ("computed", ["edge deduced", "edge superseded", "edge unsupported", "array deduced"]),
        ("combined", ["edge superseded", "value superseded"]),
        ("cycles", ["divergence raised", "divergence cleared"]),
        ("entities", ["same_as deduced", "same_as unsupported"]),
        ("alerts", ["alert raised", "alert retracted", "alert late"]),
    ],
)
def test_each_family_gives_its_records(family, wanted):
    families = (family, "expressions") if family == "computed" else (family,)
    assert rare_kinds(wanted, (generate(seed, families=families) for seed in range(40))) == []


def kind_of(change):
    subject = change.thing[0]
    if subject in ("association", "prediction"):
        fact = change.thing[1 if subject == "association" else 2]
        if fact[0] == "attr":
            subject = "null" if not fact[3] else "array" if isinstance(fact[3].value, tuple) else "value"
        else:
            subject = "same_as" if fact[2] == "same_as" else fact[0]
    return f"{subject} {change.detail if isinstance(change.detail, str) else change.status}"


def test_an_engine_that_errs_is_caught_and_its_case_shrunk():
    def with_wrong_lateness(case):
        checks.agrees(case, Case(case.seed, case.statements, [], lateness_ms=1).engine())

    rules = [
        "RULE idle MATCH (x)-[:q]->(y) DEDUCE FALSE;",
        "RULE again ON (x)-[:p]->(y) PREDICT (y)-[:p]->(x) WITHIN [0, 1s];",
    ]
    trigger, later = ({"src": "a", "label": label, "dst": "b", "t": t} for label, t in (("p", 0), ("r", 1.001)))
    case = Case(0, rules, [Batch([{"node": "c"}, trigger]), Batch([{"node": "d"}]), Batch([later | {"id": "i"}])])
    assert shrink(with_wrong_lateness, case) == Case(0, rules[1:], [Batch([trigger, later])])
