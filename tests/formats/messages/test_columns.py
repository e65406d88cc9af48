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


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_the_stored_samples_open_as_the_one_array_that_they_were(version):
    updates = from_bytes((Path(__file__).parents[2] / "stored" / version / "updates.bin").read_bytes())
    assert repr(to_messages(updates, SECONDS)) == repr(MESSAGES)
    assert updates.continues.tolist() == [False] + [True] * (len(MESSAGES) - 1)


def test_messages_keep_their_boundaries():
    updates = concatenate([updates_of([MESSAGES[0]]), updates_of([MESSAGES[:3], MESSAGES[:2]])])
    assert from_bytes(to_bytes(updates)).continues.tolist() == [False, False, True, True, False, True]
    assert take(updates, np.array([0, 2, 3, 5])).continues.tolist() == [False, False, True, False]


def test_torn_bytes_and_later_versions_are_refused():
    data = to_bytes(updates_of(MESSAGES))
    for size in range(len(data)):
        with pytest.raises(SnapshotError, match="damaged"):
            from_bytes(data[:size])
    with pytest.raises(SnapshotError, match="version 3"):
        from_bytes(b"\3" + data[1:])
