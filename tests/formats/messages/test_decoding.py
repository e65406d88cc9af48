import json
from datetime import UTC, datetime

import numpy as np
import pytest

from stream_engine.arrays import TIMELESS
from stream_engine.formats.messages.columns import from_bytes, to_bytes, to_messages, to_rows
from stream_engine.formats.messages.decoding import MAX_ECHO_CHARS, Decoder
from stream_engine.formats.messages.models import MAX_ATTRS, MAX_MESSAGE_BYTES, MAX_NAME_CHARS, MAX_TEXT_CHARS
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.formats.messages.updates import DELETE_EDGE, DELETE_NODE, INSERT_EDGE, INSERT_NODE, TICK

EDGE = {"src": "a", "label": "pays", "dst": "b"}
DECODER = Decoder(TimeFormat("s"), max_future_ms=3_600_000)


@pytest.fixture(params=["bytes", "objects"])
def decode(request):
    encode = (lambda message: json.dumps(message).encode()) if request.param == "bytes" else (lambda message: message)
    return lambda *messages: DECODER.decode(map(encode, messages), now_ms=0)


def reason_for(message):
    decoded = DECODER.decode([message])
    assert not decoded.updates
    return decoded.rejections[0].reason


def test_each_kind_of_update_becomes_a_row(decode):
    decoded = decode(
        {**EDGE, "t": 1.5, "id": 9, "src_label": "P", "attrs": {"n": 1}},
        {"src": 0, "label": 7, "dst": -(10**30), "t": None, "attrs": {}},
        {"op": "delete", **EDGE, "t": 2, "attrs": {"n": 1}},
        {"node": "007", "label": "P", "attrs": {"gone": None}},
        {"op": "delete", "node": 0},
        {"op": "tick", "t": 0},
    )
    assert list(to_rows(decoded.updates["default"])) == [
        (INSERT_EDGE, "a", "pays", "b", 1500, "9", "P", None, {"n": 1}),
        (INSERT_EDGE, "0", "7", str(-(10**30)), TIMELESS, None, None, None, None),
        (DELETE_EDGE, "a", "pays", "b", 2000, None, None, None, None),
        (INSERT_NODE, "007", None, None, TIMELESS, None, "P", None, {"gone": None}),
        (DELETE_NODE, "0", None, None, TIMELESS, None, None, None, None),
        (TICK, None, None, None, 0, None, None, None, None),
    ]


def test_values_keep_their_types(decode):
    attrs = {"int": 1, "float": 1.0, "text": "1", "flag": True, "most": 2**63 - 1}
    (got,) = decode({"node": "a", "attrs": attrs}).updates["default"].attrs
    assert repr(got) == repr(attrs)


def test_graphs_are_kept_apart_and_in_order(decode):
    decoded = decode({**EDGE, "graph": "z", "t": 1}, EDGE, [], [{**EDGE, "graph": "z", "t": t} for t in (2, 3)])
    assert list(decoded.updates) == ["z", "default"]
    assert decoded.updates["z"].t_ms.tolist() == [1000, 2000, 3000]
    assert not decoded.rejections


def test_one_bad_update_rejects_its_whole_array_and_nothing_else(decode):
    decoded = decode(EDGE, [{**EDGE, "graph": "g"}, {"op": "tick", "graph": "g"}], EDGE)
    assert {graph: len(updates) for graph, updates in decoded.updates.items()} == {"default": 2}
    (rejection,) = decoded.rejections
    assert (rejection.index, rejection.graph) == (1, "g")
    assert rejection.reason.startswith("update 2 of the array: a tick needs `t`")
    assert json.loads(rejection.input)[1]["op"] == "tick"


BAD = {
    "Did you mean `t`?": {**EDGE, "timestamp": 1},
    "`T`. Did you mean `t`?": {**EDGE, "T": 1},
    "`tt`. Did you mean `t`?": {**EDGE, "tt": 1},
    "Did you mean `label`?": {"src": "a", "lable": "x", "dst": "b"},
    "Did you mean `dst`?": {"src": "a", "label": "x", "to": "b"},
    "Attributes go inside `attrs`": {**EDGE, "price": 1},
    "Did you mean `delete`?": {**EDGE, "op": "DELETE"},
    "no `label` or `dst`": {"src": "a"},
    "no `src`": {**EDGE, "src": None},
    "`src` is empty": {**EDGE, "src": ""},
    "`src` must be a string or an integer, not a boolean": {**EDGE, "src": True},
    "not the decimal number 1.0": {**EDGE, "dst": 1.0},
    "`graph` must be a string": {**EDGE, "graph": 1},
    "`t` must be an ISO 8601 string or a number, not a boolean": {**EDGE, "t": False},
    "number in quotes": {**EDGE, "t": "1700000000"},
    "outside the years": {**EDGE, "t": 10**40},
    "more than 1h ahead": {**EDGE, "t": 3600.001},
    "would seal everything": {"op": "tick", "t": 3601},
    "`t` does not belong": {"node": "a", "t": 1},
    "`src` does not belong": {**EDGE, "node": "a"},
    "a tick has only `t`": {"op": "tick", "t": 1, "node": "a"},
    "U+0000": {**EDGE, "label": "\0city"},
    "half of a surrogate pair": {**EDGE, "src": "\ud800"},
    "name holds half": {**EDGE, "attrs": {"\udfff": 1}},
    "`n` is NaN": {**EDGE, "attrs": {"n": float("nan")}},
    "`n` is infinite": {**EDGE, "attrs": {"n": float("-inf")}},
    "64 bits": {**EDGE, "attrs": {"n": 2**63}},
    "Values do not nest": {**EDGE, "attrs": {"n": {"m": 1}}},
    "element 2 of the attribute `n` is an array": {**EDGE, "attrs": {"n": [1, [2]]}},
    "element 1 of the attribute `n` is a boolean": {**EDGE, "attrs": {"n": [True]}},
    "element 1 of the attribute `n` is null": {**EDGE, "attrs": {"n": [None]}},
    "element 1 of the attribute `n` is NaN": {**EDGE, "attrs": {"n": [float("nan")]}},
    "element 1 of the attribute `n` does not fit": {**EDGE, "attrs": {"n": [2**63]}},
    "1,001 elements, and the limit is 1,000": {**EDGE, "attrs": {"n": [1] * 1001}},
    "`labels` must be an array": {"node": "a", "labels": "A"},
    "element 2 of `labels` is empty": {"node": "a", "labels": ["A", ""]},
    "101 names, and the limit is 100": {"node": "a", "labels": ["A"] * 101},
    "`labels` belongs to a node": {**EDGE, "labels": []},
    "`labels` does not belong here": {"op": "tick", "t": 0, "labels": []},
    "`attrs` must be an object": {**EDGE, "attrs": []},
    "limit is 1,024": {**EDGE, "id": "x" * (MAX_NAME_CHARS + 1)},
    "limit of 1,024": {**EDGE, "id": 10**MAX_NAME_CHARS},
    "limit is 65,536": {**EDGE, "attrs": {"n": "x" * (MAX_TEXT_CHARS + 1)}},
    "limit is 1,000": {**EDGE, "attrs": dict.fromkeys(map(str, range(MAX_ATTRS + 1)), 1)},
    "names one graph": [EDGE, {**EDGE, "graph": "other"}],
    "not an array": [[EDGE]],
    "not null": None,
    "not a string": "hello",
}


@pytest.mark.parametrize("reason", BAD)
def test_rejects_with_the_reason(decode, reason):
    decoded = decode(BAD[reason])
    assert not decoded.updates
    assert reason in decoded.rejections[0].reason


def test_arrays_and_further_labels_survive_the_journal(decode):
    message = {"node": "a", "labels": ["A", 7], "attrs": {"n": ['":', 1, 1.5], "none": []}}
    updates = from_bytes(to_bytes(decode(message, {"node": "a", "labels": []}, {"node": "a"}).updates["default"]))
    assert updates.dst_label == [("A", "7"), (), None]
    assert to_messages(updates, DECODER.times)[0] == message | {"labels": ["A", "7"]}


def test_a_repeated_key_is_found_beside_arrays():
    assert "occurs twice" in reason_for(b'{"node": "a", "labels": ["A", "B"], "attrs": {"n": [1, 2], "n": [3]}}')


def test_tuples_and_numpy_give_arrays_and_sets_do_not():
    (attrs,) = DECODER.decode([{"node": "a", "attrs": {"n": (1, 2), "m": np.array([0.5])}}]).updates["default"].attrs
    assert attrs == {"n": [1, 2], "m": [0.5]}
    for node in ("a", np.int64(1)):
        assert "is a set" in reason_for([{"node": node, "attrs": {"n": {"x", "y"}}}])


def test_a_message_with_an_edge_that_is_no_input_is_rejected_whole():
    slip, good = {**EDGE, "label": "pay"}, [EDGE, {"node": "a", "label": "P"}, {"op": "delete", "node": "a"}]
    decoded = Decoder(TimeFormat(), inputs=("pays",)).decode([[EDGE, slip], slip, {"op": "delete", **slip}, good])
    assert [one.reason.endswith("Did you mean `pays`?") for one in decoded.rejections] == [True] * 3
    assert len(decoded.updates["default"]) == 3


def test_input_at_the_limits_is_accepted(decode):
    longest = {**EDGE, "id": "é" * MAX_NAME_CHARS, "t": 3600, "attrs": {"n": "x" * MAX_TEXT_CHARS}}
    assert not decode(longest, {"op": "delete", **EDGE, "t": 10**9}).rejections


BAD_BYTES = {
    "not JSON: expecting value at character 1": b"",
    "not JSON: unterminated string at character 9": b'{"src": "a',
    "not JSON: extra data": b'{"node": "a"} {"node": "b"}',
    "byte 11 is not UTF-8": b'{"node": "\xe9"}',
    "`node` occurs twice": b'{"node": "a", "node": "b"}',
    "`n` occurs twice": b'[{"node": "a", "attrs": {"n": 1, "\\u006e": 2}}]',
    "`id` occurs twice": b'{"src": 1, "label": 1, "dst": 1, "id": "a", "id": "\\u003a"}',
    "`t` occurs twice": b'{"src": 1, "label": 1, "dst": 1, "t": 1, "t": null}',
    "`label` occurs twice": b'{"node": "a", "label" \t\r\n: "b", "label": "c"}',
    "`attrs` occurs twice": b'{"node": "a", "attrs": {"n": 1}, "attrs": {}}',
    "is infinite": b'{"node": "a", "attrs": {"n": 1e999}}',
    "thousands of digits": b'{"node": ' + b"9" * 5000 + b"}",
    "nested too deeply": b"[" * 100_000,
}


@pytest.mark.parametrize("reason", BAD_BYTES)
def test_rejects_broken_json(reason):
    assert reason in reason_for(BAD_BYTES[reason])


def test_a_byte_order_mark_and_an_escaped_colon_are_fine():
    assert DECODER.decode([b'\xef\xbb\xbf{"node": "a\\u003ab"}']).updates["default"].src == ["a:b"]


def test_a_huge_message_is_refused_and_echoed_in_part():
    (rejection,) = DECODER.decode([b"x" * (MAX_MESSAGE_BYTES + 1)]).rejections
    assert "16 MiB" in rejection.reason
    assert rejection.input == "x" * MAX_ECHO_CHARS + "..."
    assert "16 MiB" in reason_for([{"node": "a", "attrs": {"n": "x" * MAX_TEXT_CHARS}}] * 257)


def test_values_from_numpy_and_datetimes_become_plain():
    update = {
        "src": np.int64(1),
        "label": np.str_("pays"),
        "dst": "b",
        "t": datetime(1970, 1, 1, 0, 0, 2, tzinfo=UTC),
        "attrs": {"n": np.float32(0.5), "flag": np.bool_(True)},
    }
    (row,) = to_rows(DECODER.decode([update]).updates["default"])
    assert repr(row[1:]) == repr(("1", "pays", "b", 2000, None, None, None, {"n": 0.5, "flag": True}))


def test_odd_python_objects_are_rejected():
    loop = []
    loop.append(loop)
    assert "nested too deeply" in reason_for(loop)
    assert "Python object" in reason_for({"node": object()})
    assert "Python bytes" in reason_for({"node": b"a"})
    assert "name must be a string" in reason_for({"node": "a", "attrs": {1: 2}})
    assert "limit of 1,024" in reason_for({"node": 10**5000})


def test_the_caller_may_change_its_dict_afterwards():
    update = {"node": "a", "attrs": {"n": 1}}
    decoded = DECODER.decode([update])
    update["attrs"]["n"] = 2
    assert decoded.updates["default"].attrs == [{"n": 1}]
