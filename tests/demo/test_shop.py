from itertools import islice, takewhile

from stream_engine.core.engine import GraphEngine
from stream_engine.demo.runner import demo_rules
from stream_engine.demo.shop import SHOP_RULES, START_MS, Shop, shop_updates
from stream_engine.formats.messages.decoding import Decoder
from stream_engine.formats.messages.encoding import to_dicts
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.language.parser import parse_rules
from stream_engine.language.reading import read_rules
from stream_engine.language.syntax import RuleSet


def test_the_seed_decides_the_feed():
    assert list(shop_updates(2000, seed=1)) == list(shop_updates(2000, seed=1))
    assert list(shop_updates(2000, seed=1)) != list(shop_updates(2000, seed=2))


def test_a_tenth_are_deletes_and_each_removes_something():
    standing, deletes = set(), 0
    for update in shop_updates(30_000):
        thing = update.get("node") or (update["src"], update["label"], update["dst"])
        if update.get("op") == "delete":
            deletes += 1
            # Two reviews of one product may overlap.
            assert thing in standing or update.get("label") == "reviews"
            standing.discard(thing)
        else:
            standing |= {thing, update.get("src")}
    assert 0.09 < deletes / 30_000 < 0.11


def test_activity_comes_in_order_of_time_from_its_start():
    timed = list(islice(Shop(users=6).activity(start_ms=10**12), 2000))
    times = [at_ms for at_ms, _ in timed]
    assert times == sorted(times)
    assert times[0] == 10**12
    assert all(update.get("t", at_ms) == at_ms for at_ms, update in timed)


def test_every_rule_fires_and_there_are_fewer_records_than_updates():
    rules, times, updates, records = read_rules(SHOP_RULES), TimeFormat(), list(shop_updates(6000)), []
    engine = GraphEngine(rules)
    for start in range(0, len(updates), 100):
        decoded = Decoder(times).decode(updates[start : start + 100])
        assert not decoded.rejections
        records += to_dicts(engine.apply(decoded.updates["default"]), times)
    assert {record.get("rule") for record in records} - {None} == {rule.name for rule in rules.rules}
    assert {record.get("status") for record in records} == {
        *("deduced", "invalidated", "raised", "cleared"),
        *("open", "fulfilled", "expired", "retracted"),
    }
    assert len(records) < len(updates)


def test_the_first_seconds_raise_one_alert():
    shop, engine = Shop(users=24), GraphEngine(RuleSet(tuple(parse_rules(demo_rules()).alert_rules)))
    updates = [update for _, update in takewhile(lambda pair: pair[0] < START_MS + 4000, shop.activity())]
    found = to_dicts(
        engine.apply(Decoder(TimeFormat()).decode(shop.opening + updates).updates["default"]), TimeFormat()
    )
    assert [record["values"] for record in found] == [{"device": "ring1-device1", "accounts": 2}]
