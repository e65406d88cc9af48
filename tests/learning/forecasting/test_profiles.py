import numpy as np
import pytest

from stream_engine.language.parser import parse_rules
from stream_engine.learning.forecasting.profiles import Profiles
from tests.learning.forecasting.worlds import DAY


def chance(ending, now_ms, during):
    rules = parse_rules(f"RULE r ON (x)-[:a]->(y) PREDICT (x)-[:b]->(y) WITHIN {ending};").predict_rules
    return Profiles(rules).chances(np.array([0]), np.array([0]), now_ms, during)[0]


@pytest.mark.parametrize(
    ("ending", "now", "start", "stop", "expected"),
    [
        ("[0, 10d] CONFIDENCE 0.6", 0, 0, 99, 0.6),
        ("[0, 10d] CONFIDENCE 0.6", 0, 2, 7, 0.3),
        ("[0, 10d] CONFIDENCE 0.6", 5, 5, 99, 0.3 / 0.7),
        ("[0, 10d] CONFIDENCE 0.6", 11, 11, 99, 0),
        ("[4d, 6d] CONFIDENCE 0.6", 0, 0, 3, 0),
        ("[3d, 3d] CONFIDENCE 0.6", 3, 3, 3, 0.6),
        ("[0, 10d] CONFIDENCE 0.2 BY 1d, 0.5 BY 7d", 0, 0, 4, 0.35),
        ("[0, 10d] CONFIDENCE 0.2 BY 1d, 0.5 BY 7d", 8, 8, 10, 0),
        ("[1d, 10d] CONFIDENCE 0.2 BY 1d, 0.5 BY 7d", 0, 0, 1, 0.2),
        ("[0, 10d] CONFIDENCE 0", 0, 0, 10, 0),
        ("[0, 10d] CONFIDENCE 1", 11, 11, 12, 0),
    ],
)
def test_the_chance_in_a_range_given_that_nothing_happened_yet(ending, now, start, stop, expected):
    assert chance(ending, now * DAY, (start * DAY, stop * DAY)) == pytest.approx(expected, abs=1e-6)


def test_an_instant_has_the_chance_of_a_short_range_divided_by_its_length():
    ending, now_ms = "[0, 10d] CONFIDENCE 0.2 BY 1d, 0.5 BY 7d", 3 * DAY
    instant, second = chance(ending, now_ms, (now_ms, now_ms)), chance(ending, now_ms, (now_ms, now_ms + 999))
    assert instant * 1000 == pytest.approx(second, rel=1e-6)
