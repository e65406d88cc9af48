import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_engine.errors import InputError
from stream_engine.formats.messages.times import EARLIEST_MS, LATEST_MS, TimeFormat, parse_duration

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
@given(st.sampled_from([None, "ms", "s", "m", "h", "d"]), st.integers(EARLIEST_MS, LATEST_MS - 1))
def test_a_written_time_reads_back(unit, t_ms):
    assert TimeFormat(unit).read(TimeFormat(unit).write(t_ms)) == t_ms


@pytest.mark.parametrize(("text", "span_ms"), [("0", 0), ("250ms", 250), ("90s", 90_000), ("7d", 604_800_000)])
def test_durations(text, span_ms):
    assert parse_duration(text) == span_ms


@pytest.mark.parametrize("text", ["", "5", "-1s", "1y", "5M", "1e400d", "99999999w"])
def test_refuses_what_is_not_a_duration(text):
    with pytest.raises(InputError):
        parse_duration(text)
