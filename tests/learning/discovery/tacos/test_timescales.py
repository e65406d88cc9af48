import numpy as np

from stream_engine.learning.discovery.tacos.task import Requirement, Task
from stream_engine.learning.forecasting.history import History
from tests.learning.forecasting.worlds import DAY, edge, updates


def task_for(days):
    return Task(History.of(updates([edge("a", "x", "b", day) for day in days])), Requirement())


def test_daily_events():
    task = task_for(range(100))
    assert task.offsets_ms == (DAY, 3 * DAY, 10 * DAY, 31 * DAY)
    assert task.lookback_ms == 10 * DAY


def test_the_first_offset_of_yearly_facts_covers_a_leap_year():
    days = np.arange("1990", "2020", dtype="datetime64[Y]").astype("datetime64[D]").astype(int).tolist()
    assert task_for(days).offsets_ms[0] == 366 * DAY


def test_two_moments_are_enough():
    task = task_for([0, 2])
    assert (task.offsets_ms, task.lookback_ms) == ((3 * DAY,), 3 * DAY)
