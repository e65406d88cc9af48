from pathlib import Path

import numpy as np
import pytest

from stream_engine.errors import SnapshotError
from stream_engine.formats.messages.columns import concatenate, from_bytes, take, to_bytes, to_messages
from stream_engine.formats.messages.decoding import Decoder
from stream_engine.formats.messages.times import TimeFormat

SECONDS = TimeFormat("s")
MESSAGES = [
    {"src": "a", "label": "pays", "dst": "b"},
    {"src": "é", "label": "pays", "dst": "b", "t": 1.5, "id": "x", "dst_label": "P", "attrs": {"n": 1.0, "ok": True}},
    {"op": "delete", "src": "a", "label": "pays", "dst": "b", "t": -2},
    {"node": "a", "label": "P", "attrs": {"n": 1, "gone": None}},
    {"op": "delete", "node": "a"},
    {"op": "tick", "t": 9},
]


def updates_of(messages):
    return Decoder(SECONDS).decode(messages).updates["default"]


def test_parts_with_different_columns_join():
    joined = concatenate([updates_of([message]) for message in MESSAGES])
    assert repr(to_messages(joined, SECONDS)) == repr(MESSAGES)
    assert len(concatenate([])) == 0


def test_rows_are_taken_by_position_or_slice():
    updates = updates_of(MESSAGES)
    assert to_messages(take(updates, np.array([5, 1])), SECONDS) == [MESSAGES[5], MESSAGES[1]]
    assert to_messages(take(updates, slice(2, 4)), SECONDS) == MESSAGES[2:4]


def test_the_stored_sample_of_version_1_opens():
    data = (Path(__file__).parents[2] / "stored/v1/updates.bin").read_bytes()
    assert repr(to_messages(from_bytes(data), SECONDS)) == repr(MESSAGES)


def test_torn_bytes_and_later_versions_are_refused():
    data = to_bytes(updates_of(MESSAGES))
    for size in range(len(data)):
        with pytest.raises(SnapshotError, match="damaged"):
            from_bytes(data[:size])
    with pytest.raises(SnapshotError, match="version 3"):
        from_bytes(b"\3" + data[1:])
