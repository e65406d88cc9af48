from dataclasses import replace
from itertools import combinations, pairwise
from pathlib import Path
from random import Random

import msgspec
import numpy as np
import pytest

from stream_engine.arrays import FOREVER
from stream_engine.cluster.backfill.balancing import balanced_cuts
from stream_engine.cluster.backfill.caveats import caveats
from stream_engine.cluster.backfill.job import Job
from stream_engine.cluster.backfill.needs import for_prediction
from stream_engine.cluster.backfill.slicing import SliceableHistory
from stream_engine.core.engine import Options
from stream_engine.formats.messages.columns import to_bytes
from stream_engine.language.parser import parse_rules
from tests.engines import engine_for, run
from tests.properties.cases import TIMES, Batch, Case, decode, generate, records
from tests.properties.comparing import assert_same
from tests.reference.records import change_of

RELAY = "RULE relay ON (b)-[:p]->(c) MATCH (a)-[:p WITHIN [-2s, -1s]]->(b) PREDICT (a)-[:p]->(c) WITHIN [1s, 3s];"


def event(t, label="p", **more):
    return {"src": "a", "label": label, "dst": "b", "t": t, **more}


def history_of(updates, text=RELAY, lateness_ms=0, now_ms=FOREVER):
    return SliceableHistory(decode(updates), for_prediction(parse_rules(text)), lateness_ms, now_ms)


def backfill(case, count, now_ms=FOREVER):
    history = history_of([u for batch in case.batches for u in batch.updates], case.text, case.lateness_ms, now_ms)
    job = Job(history.rules, Options(lateness_ms=case.lateness_ms), TIMES, Path(), now_ms=now_ms)
    lines = b"".join(job.predict(part, to_bytes(history.fragment(part))) for part in history.slices(count))
    return history, [change_of(msgspec.json.decode(line)) for line in lines.splitlines()]


def predictions(case, batches, now_ms=FOREVER):
    reference = case.reference()
    changes = (change for batch in batches for change in reference.apply(batch, now_ms=now_ms))
    return [change for change in changes if change.thing[0] == "prediction"]


def outcomes(changes):
    return {thing: status for thing, status in {c.thing: c.status for c in changes}.items() if status != "retracted"}


def cases_that_predict(seeds):
    cases = (generate(seed, families=("claims",) * (seed % 10 == 0)) for seed in seeds)
    return (case for case in cases if case.rules.predict_rules)


def test_a_slice_as_a_table_has_the_records_of_its_lines():
    history = history_of([event(t, src=f"n{t}", dst=f"n{t + 1}") for t in range(9)])
    job, [part] = Job(history.rules, Options(), TIMES, Path(), finish=True), history.slices(1)
    fragment = to_bytes(history.fragment(part))
    records = msgspec.json.Decoder().decode_lines(job.predict(part, fragment))
    table = replace(job, is_tabular=True).predict(part, fragment)
    assert table.select(["id", "status"]).to_pylist() == [{"id": one["id"], "status": one["status"]} for one in records]
    assert len(records) == 16


def test_any_history_gives_the_predictions_of_one_array():
    total = 0
    for case in cases_that_predict(range(1000, 1080)):
        now_ms = case.batches[len(case.batches) // 2].now_ms
        wanted = predictions(case, [[[update for batch in case.batches for update in batch.updates]]], now_ms)
        assert_same(backfill(case, 1 + case.seed % 4, now_ms)[1], wanted, str(case))
        total += len(wanted)
    assert total > 200


def test_a_slice_has_the_events_that_a_predicted_model_reads_by_the_end_of_the_window():
    text = "MODEL m = pathsim(path = 'q/^q'); RULE r ON (x)-[:p]->(y) PREDICT m(x, y, 'l') WITHIN [0, 5s];"
    updates = [event(t, src=f"a{t}", dst=f"b{t}") for t in range(30)]
    updates += [
        event(t + after, "q", src=f"{end}{t}", dst=f"c{t}") for t in range(30) for end, after in (("a", -9), ("b", 4))
    ]
    case = Case(0, [text], [Batch(sorted(updates, key=lambda update: update["t"]))])
    assert list(outcomes(backfill(case, 4)[1]).values()) == ["fulfilled"] * 30


def test_without_caveats_it_gives_the_outcomes_of_a_stream():
    total = 0
    for case in cases_that_predict(range(2000, 2060)):
        inserts = [update for batch in case.batches for update in batch.updates if "op" not in update]
        inserts.sort(key=lambda update: update.get("t", -1e9))
        history, found = backfill(replace(case, batches=[Batch(inserts)]), 3)
        if not any(caveats(history)):
            assert outcomes(found) == outcomes(predictions(case, [[update] for update in inserts])), case
            total += len(found)
    assert total > 50


@pytest.mark.parametrize(
    ("updates", "more_rules", "wanted"),
    [
        ([{"node": "a"}, event(1), event(1), event(2), event(0, "unread")], "KEEP :other FOR 1s;", []),
        ([event(1), event(1, op="delete")], "", ["deletes (1)"]),
        ([event(2), event(1)], "", ["late events (1)"]),
        ([event(1), {"node": "a"}], "", ["node or timeless updates among the events (1)"]),
        ([event(1)], "KEEP :p FOR 1s;", ["KEEP :p"]),
        ([event(1, "q")], "RULE unused MATCH (x)-[:q]->(y) DEDUCE (x)-[:r]->(y);", []),
        (
            [event(1, "q")],
            "RULE feed MATCH (x)-[:q]->(y) DEDUCE (x)-[:p]->(y);",
            ["facts that rule `feed` deduces from events"],
        ),
        (
            [event(1), event(2, src_label="A")],
            "RULE lone ON (x)-[:p]->() MATCH (y:A) PREDICT (x)-[:p]->(y) WITHIN [0, 1s];",
            ["an event that changes the label of `a`", "a rule that matches a node with no edge"],
        ),
    ],
)
def test_caveats_name_what_depends_on_the_batches(updates, more_rules, wanted):
    assert list(caveats(history_of(updates, RELAY + more_rules))) == wanted


def test_slices_are_short_where_events_are_dense_and_overlap_by_the_windows():
    history = history_of([event(t) for t in [*range(0, 1000, 10), *range(1000, 1100)]])
    first, second = history.slices(2)
    assert (first.start_ms, first.stop_ms, second.start_ms, second.stop_ms) == (0, 990_001, 1_000_000, 1_099_001)
    third = history.slices(4)[2]
    times_ms = history.fragment(third).t_ms[:-1]
    assert (times_ms.min(), times_ms.max()) == (1_000_000, third.stop_ms - 1 + 3000)


def test_workers_get_several_slices_unless_each_needs_the_whole_past():
    updates = [event(t) for t in range(1000)]
    assert len(history_of(updates).slices_for(2)) == 8
    assert len(history_of(updates, RELAY.replace("-2s", "*")).slices_for(2)) == 2


def test_many_rules_get_fewer_slices_since_each_plans_them_anew():
    rules = "".join(RELAY.replace("relay", f"r{number}") for number in range(20))
    assert len(history_of([event(t) for t in range(1000)], rules).slices_for(2)) == 2


def test_no_other_cuts_make_the_costliest_slice_cheaper():
    random = Random(0)
    for _ in range(200):
        size, count = random.randint(1, 9), random.randint(1, 4)
        sums = np.cumsum([0, *(random.choice([1, 1, 2, 9]) for _ in range(size + 2))])
        before, through = sums[:size], sums[random.randint(1, 3) :][:size]

        def cost(cuts, before=before, through=through):
            return max(through[stop - 1] - before[start] for start, stop in pairwise(cuts))

        cuts = balanced_cuts(before, through, count)
        assert (cuts[0], cuts[-1]) == (0, size) and len(cuts) <= count + 1
        assert cost(cuts) == min(
            cost([0, *inner, size]) for inner in combinations(range(1, size), min(count, size) - 1)
        )


@pytest.mark.parametrize(("once", "slices"), [("", 4), ("ONCE PER b FOR 7s", 1)])
def test_slices_give_the_alerts_of_a_stream(once, slices):
    text = f"RULE r ON ()-[:p]->(b) ALERT {{n: COUNT(*) {{ ()-[:p WITHIN [-3s, 1s]]->(b) }}}} {once} GRACE 2s;"
    updates = [event(t) for t in range(60) if t % 7 % 3]
    history, engine = history_of(updates, text), engine_for(text)
    job, parts = Job(history.rules, Options(), TIMES, Path(), finish=True), history.slices(4)
    lines = b"".join(job.predict(part, to_bytes(history.fragment(part))) for part in parts)
    streamed = run(engine, updates) + records(engine.finish())
    assert [one | {"batch": 0} for one in map(msgspec.json.decode, lines.splitlines())] == [
        one | {"batch": 0} for one in streamed
    ]
    assert (len(parts), len(streamed) > 5) == (slices, True)
