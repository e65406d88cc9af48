"""A watch on memory can stop any work of the engine, and hears which rule is to blame."""

import json
import subprocess
import sys
import threading

import pytest

from stream_engine.core.engine import GraphEngine, Limits
from stream_engine.core.store.columns import Column, Longs
from stream_engine.errors import LimitError, MemoryLimitError, StreamEngineError
from stream_engine.formats.messages.columns import as_one_message
from stream_engine.language.parser import parse_rules
from stream_engine.machine import breathe, watched
from tests.engines import edge, engine_for, run, tick
from tests.properties.cases import decode, records

CALM = "RULE calm MATCH (a)-[:buys]->(p) DEDUCE (p)-[:sold_to]->(a);"
PAIRS = {
    "facts": "RULE pairs MATCH (a)-[:buys]->(p)<-[:buys]-(b) DEDUCE (a)-[:with]->(b);",
    "violations": "RULE pairs MATCH (a)-[:buys]->(p)<-[:buys]-(b) DEDUCE FALSE;",
    "predictions": "RULE pairs ON (a)-[:buys]->(p) MATCH (b)-[:buys]->(p) PREDICT (a)-[:with]->(b) WITHIN [0, 1h];",
}
UNDER_A_LIMIT = """
import json, sys
from tests.core.test_memory import *

def memory(kind):
    return next(int(line.split()[1]) * 1024 for line in open("/proc/self/status") if line.startswith(kind))
engine = engine_for(CALM + sys.argv[1])
limit = memory("VmRSS") + int(sys.argv[3]) * 2**20
def check(wanted):
    if memory("VmRSS") + wanted > limit:
        raise LimitError("the limit is reached")
try:
    with watched(check):
        engine.apply(decode(buyers(int(sys.argv[2]))))
except LimitError as error:
    print(json.dumps([str(error), (memory("VmHWM") - limit) / 2**20]))
"""


def buyers(count):
    return [edge(number, "buys", "p", 0) for number in range(count)]


def refusing(error, after=0):
    calls = iter(range(after))

    def check(_):
        if next(calls, None) is None:
            raise error

    return watched(check)


@pytest.mark.skipif(sys.platform != "linux", reason="It reads the peak of memory from /proc.")
@pytest.mark.parametrize("kind", PAIRS)
def test_a_watch_on_resident_memory_stops_a_rule_close_to_the_limit(kind, pytestconfig):
    command = [sys.executable, "-c", UNDER_A_LIMIT, PAIRS[kind], "2000", "16"]
    reason, over_mib = json.loads(subprocess.check_output(command, cwd=pytestconfig.rootpath))
    assert reason.startswith("Rule `pairs` takes too much memory: the limit is reached. Narrow the rule")
    assert over_mib < 12


@pytest.mark.parametrize(
    ("error", "reason"), [(LimitError("over 1 GiB."), "over 1 GiB"), (MemoryError(), "none is left")]
)
@pytest.mark.parametrize("step", ["apply", "change_rules", "finish"])
def test_every_kind_of_batch_names_the_rule(step, error, reason):
    waiting = PAIRS["predictions"].replace("PREDICT", "WHERE NOT EXISTS { (a)-[:returns WITHIN [0, 1h]]->(p) } PREDICT")
    rules = {"apply": PAIRS["facts"], "change_rules": "", "finish": waiting}[step]
    engine = engine_for(CALM + rules, limits=Limits(row_budget=1000))
    if step != "apply":
        run(engine, buyers(100))
    arguments = {"apply": [decode(buyers(100))], "change_rules": [parse_rules(CALM + PAIRS["facts"])], "finish": []}
    with refusing(error, after=3), pytest.raises(MemoryLimitError, match=rf"^Rule `pairs` .*: {reason}\. Narrow"):
        getattr(engine, step)(*arguments[step])
    with pytest.raises(StreamEngineError, match="stopped in the middle of a batch"):
        engine.capture()


def test_a_rule_that_only_searches_is_to_blame_and_else_the_given_graph():
    fruitless = "RULE seek MATCH (a)-[e:buys]->(p)<-[f:buys]-(b) WHERE e.t + f.t > 1 DEDUCE FALSE;"
    for rules, count, after, blamed in [(fruitless, 200, 10, "Rule `seek`"), (CALM, 3000, 1, "The given graph")]:
        engine, updates = engine_for(rules, limits=Limits(row_budget=1000)), decode(buyers(count))
        with refusing(LimitError("full"), after), pytest.raises(LimitError, match=f"^{blamed} takes"):
            engine.apply(updates)


def test_the_watch_can_ask_the_engine_in_the_middle_of_a_batch_and_blame_starts_anew():
    engine, seen = engine_for(CALM + PAIRS["facts"], limits=Limits(row_budget=1000)), []
    with watched(lambda _: seen.append((engine.nbytes(), engine.busiest_rule()))):
        run(engine, buyers(100))
    assert seen[0][0] < seen[-1][0]
    assert seen[-1][1] == "pairs" and engine.nbytes() == engine.stats().table_bytes > 100 * 100 * 16
    run(engine, [edge("a", "other", "b")])
    assert engine.busiest_rule() is None


def test_large_allocations_are_announced_to_this_threads_watch_alone():
    wanted = []
    with watched(wanted.append):
        Column(2**18 - 1), Column(2**18), Longs().resize(2**18)
        other = threading.Thread(target=breathe)
        other.start(), other.join()
    breathe()
    assert wanted == [2**20, 2**21]


@pytest.mark.parametrize("kind", PAIRS)
def test_restoring_and_listing_can_be_stopped_and_do_no_harm(kind):
    engine = engine_for(PAIRS[kind], limits=Limits(row_budget=1000))
    wanted, snapshot = run(engine, buyers(160)), engine.capture()
    for work in (engine.current, lambda: GraphEngine.restore(snapshot)):
        with refusing(KeyError("stop")), pytest.raises(KeyError, match="stop"):
            work()
    assert records(engine.current()) == wanted


def test_records_that_need_no_search_are_gathered_under_the_watch():
    engine, breaths = engine_for(PAIRS["predictions"], limits=Limits(row_budget=10**9)), []
    run(engine, buyers(140))
    updates = decode([tick(9000)])
    with watched(breaths.append):
        assert len(engine.apply(updates)) == 140 * 140
    assert 0 in breaths and max(breaths) > 2**20


@pytest.mark.parametrize("kind", PAIRS)
def test_an_insert_and_its_delete_as_one_message_cost_no_match(kind):
    engine = engine_for(PAIRS[kind])
    updates = as_one_message([decode(buyers(2000)), decode([{"op": "delete", "node": "p"}])])
    assert len(engine.apply(updates)) == 0
    assert engine.program.context.rows == len(updates)
