from stream_engine.arrays import TIMELESS
from stream_engine.formats.messages.decoding import Decoder
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.service.intake.holds import Holds


def updates(*messages):
    return Decoder(TimeFormat("ms")).decode(messages).updates["default"]


def event(t, **more):
    return {"src": "a", "label": "e", "dst": "b", "t": t, **more}


def test_one_partition_is_never_held():
    holds = Holds("p", 0)
    holds.saw("p", "g", updates(event(100)))
    assert holds.hold_ms("g") is None


def test_a_lagging_partition_holds_the_watermark_at_its_own_time():
    holds = Holds("pq", lateness_ms=5)
    holds.saw("p", "g", updates(event(100)))
    assert holds.hold_ms("g") == TIMELESS
    holds.saw("q", "g", updates(event(40), event(90, op="delete")))
    assert holds.hold_ms("g") == 35
    holds.saw("q", "g", updates({"op": "tick", "t": 60}))
    for _ in range(5):
        holds.survey({"p": 1, "q": 1000})
        holds.reached({"p": 1, "q": 3})
        assert holds.hold_ms("g") == 60


def test_an_idle_partition_lets_go_after_two_surveys():
    holds = Holds("pq", 0)
    holds.saw("p", "g", updates(event(100)))
    holds.hold_ms("g")
    released = []
    for _ in range(2):
        holds.survey({"p": 1, "q": 0})
        assert holds.reached({"p": 1, "q": 0})
        released.append(holds.released())
    assert released == [[], ["g"]]
    assert holds.hold_ms("g") is None
    assert holds.released() == []


def test_a_partition_that_is_always_behind_with_other_graphs_holds_only_for_its_lag():
    holds, caps = Holds("pq", 0), []
    for second in range(1, 9):
        holds.saw("p", "g", updates(event(second)))
        holds.survey({"p": second, "q": 10 * second})
        holds.reached({"p": second, "q": 10 * second - 5})
        caps.append(holds.hold_ms("g"))
    assert caps[3:] == [2, 2, 4, 4, 6]


def test_after_a_restart_a_silent_graph_is_let_go_once_the_backlog_is_read():
    holds = Holds("pq", 0, graphs=["g"])
    holds.survey({"p": 0, "q": 10})
    holds.reached({"p": 0, "q": 9})
    assert holds.released() == []
    holds.reached({"p": 0, "q": 10})
    assert holds.released() == ["g"]
    assert holds.hold_ms("g") is None
