import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_engine import Engine
from stream_engine.errors import InputError
from stream_engine.formats.messages.times import EARLIEST_MS, LATEST_MS, UNIT_NS, TimeFormat, parse_duration

JUNE_FIRST_MS = 1_780_272_000_000


@pytest.mark.parametrize(
    ("unit", "time", "t_ms"),
    [
        (None, "2026-06-01", JUNE_FIRST_MS),
        (None, "20260601", JUNE_FIRST_MS),
        (None, "2026-06-01 00:00", JUNE_FIRST_MS),
        (None, "2026-06-01t00:00:00z", JUNE_FIRST_MS),
        (None, "2026-06-01T05:30:00+05:30", JUNE_FIRST_MS),
        (None, "2026-06-01T00:00:00.123999999Z", JUNE_FIRST_MS + 123),
        (None, "1969-12-31T23:59:59.999Z", -1),
        (None, 1.001, 1001),
        (None, 99_999_999_999, 99_999_999_999_000),
        (None, 100_000_000_000, 100_000_000_000),
        ("ms", 5, 5),
        ("us", JUNE_FIRST_MS * 1000 + 999, JUNE_FIRST_MS),
        ("us", -1, -1),
        ("ns", JUNE_FIRST_MS * 10**6 - 1, JUNE_FIRST_MS - 1),
        ("ns", 1.780272000125e18, JUNE_FIRST_MS + 125),
        ("h", 1.5, 5_400_000),
        ("d", -1, -86_400_000),
        ("d", "2026-06-01", JUNE_FIRST_MS),
    ],
)
def test_reads(unit, time, t_ms):
    assert TimeFormat(unit).read(time) == t_ms


@pytest.mark.parametrize(
    "time",
    [
        *("", "noon", "2026-02-30", "03/04/2026", "1701011200123", "2026-06-01T10.5", "0001-01-01T00:00+01:00"),
        *(float("nan"), float("inf"), 10**400, 1e15, -1e11),
    ],
    ids=lambda time: str(time)[:24],
)
def test_refuses_what_is_not_a_time(time):
    with pytest.raises(InputError):
        TimeFormat().read(time)


@pytest.mark.parametrize("time", [float("nan"), float("inf"), 10**400, 1e21])
def test_refuses_what_is_no_count_of_nanoseconds(time):
    with pytest.raises(InputError, match="in the unit `ns`"):
        TimeFormat("ns").read(time)


@pytest.mark.parametrize(
    ("time", "advice"),
    [
        (JUNE_FIRST_MS * 1000, "If it means 2026-06-01T00:00:00Z, set --time-unit us."),
        (JUNE_FIRST_MS * 10**6, "If it means 2026-06-01T00:00:00Z, set --time-unit ns."),
        (-315_619_200_000, "If it means 1960-01-01T00:00:00Z, set --time-unit ms."),
        (10**30, "Check it, or set --time-unit."),
    ],
)
def test_a_number_out_of_range_is_told_its_unit(time, advice):
    with pytest.raises(InputError, match=advice):
        TimeFormat().read(time)


def test_a_typed_time_keeps_all_its_digits():
    assert TimeFormat("ns").read_typed(str(JUNE_FIRST_MS * 10**6 - 1)) == JUNE_FIRST_MS - 1
    assert [TimeFormat().read_typed(text) for text in ("1.5", "2026-06-01")] == [1500, JUNE_FIRST_MS]


def test_nanoseconds_go_through_the_engine():
    engine = Engine("RULE r ON (a)-[:x]->(b) PREDICT (b)-[:x]->(a) WITHIN [1ms, 1s];", time_unit="ns")
    at = 1_700_000_000_123_000_000
    [record] = engine.apply([{"src": "a", "label": "x", "dst": "b", "t": at + 999_999}])
    assert [record["at"], record["from"], record["to"], engine.watermark] == [at, at + 10**6, at + 10**9, at]
    assert engine.explain(record)["steps"][0]["at"] == at
    assert engine.query("MATCH ()-[e:x]->()")["rows"][0]["e"]["t"] == at
    assert Engine.restore(engine.snapshot()).current() == [record]


def test_writes_no_fraction_where_there_is_none():
    times_ms = [0, 1500, -1]
    assert [repr(TimeFormat("s").write(t_ms)) for t_ms in times_ms] == ["0", "1.5", "-0.001"]
    assert [TimeFormat().write(t_ms) for t_ms in [*times_ms, LATEST_MS + 11]] == [
        "1970-01-01T00:00:00Z",
        "1970-01-01T00:00:01.500Z",
        "1969-12-31T23:59:59.999Z",
        "10000-01-01T00:00:00.010Z",
    ]


@settings(derandomize=True, deadline=None, database=None)
@given(st.sampled_from([None, *UNIT_NS]), st.integers(EARLIEST_MS, LATEST_MS - 1))
def test_a_written_time_reads_back(unit, t_ms):
    assert TimeFormat(unit).read(TimeFormat(unit).write(t_ms)) == t_ms


@pytest.mark.parametrize(("text", "span_ms"), [("0", 0), ("250ms", 250), ("90s", 90_000), ("7d", 604_800_000)])
def test_durations(text, span_ms):
    assert parse_duration(text) == span_ms


@pytest.mark.parametrize("text", ["", "5", "-1s", "1y", "5M", "1e400d", "99999999w"])
def test_refuses_what_is_not_a_duration(text):
    with pytest.raises(InputError):
        parse_duration(text)
