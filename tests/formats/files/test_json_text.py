import json

import pytest

from stream_engine.errors import InputError
from stream_engine.formats.files import json_text, opening, reading
from stream_engine.formats.files.loading import batches
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.formats.tables.options import ReadOptions

UPDATES = [{"node": 'a]}"\\', "attrs": {"n": "[{é\u2028"}}, {"graph": "g", "src": "a", "label": "x", "dst": "b"}]
LINES = "".join(json.dumps(update, ensure_ascii=False) + "\n" for update in UPDATES)
SAME = {
    "lines": LINES,
    "UTF-16 and CRLF": LINES.replace("\n", "\r\n").encode("utf-16"),
    "comments and gaps": "// made today\n\n" + LINES.replace("\n", "\n \n"),
    "array": json.dumps(UPDATES, indent=2),
    "array with an element on each line": "[" + LINES.replace("\n", ",\n") + "]",
    "indented objects": "\n".join(json.dumps(update, indent=2) for update in UPDATES),
    "two arrays": "\n".join(json.dumps([update], indent=1) for update in UPDATES),
    "fenced": f"```json\n{json.dumps(UPDATES, indent=1)}\n```\n",
}


@pytest.mark.parametrize("variant", SAME)
@pytest.mark.parametrize("chunk_bytes", [1, opening.CHUNK_BYTES])
def test_forms_of_json(read, monkeypatch, variant, chunk_bytes):
    monkeypatch.setattr(opening, "CHUNK_BYTES", chunk_bytes)
    assert read(SAME[variant]) == UPDATES
    assert not read.rejected


def test_an_array_on_one_line_is_one_message(read):
    path = read.save('[{"node": "a"}, {"node": "b"}]\n[{"node": "c"}, {"nod": "d"}]\n{"node": "e"}')
    sizes = [sum(map(len, batch.updates.values())) for batch in batches([path], ReadOptions(), 1)]
    assert sizes == [2, 0, 1]


def test_bad_lines_are_rejected_even_if_they_come_first(read):
    assert read(b'oops\n{"node": "a"}\n{"node": \n\n{"node": "\xe9"}\n{"node": "b"}') == [{"node": "a"}, {"node": "b"}]
    assert list(read.rejected) == [1, 3, 5]
    assert "--encoding" in read.rejected[5]


def test_bad_elements_are_rejected_by_line(read):
    content = '[\n{"node": "a"},\n{"node":\n true}, {"node": 1, "node": 2},\n[{"node": "b"}],\n{"node": "c'
    assert read(content) == [{"node": "a"}, {"node": "b"}]
    assert list(read.rejected) == [3, 4, 6]
    assert "occurs twice" in read.rejected[4]
    assert "cut short" in read.rejected[6]


def test_broken_json_over_several_lines_stops_at_its_line(read):
    with pytest.raises(InputError, match="data:3: not JSON"):
        read('[\n{"node": "a"},\n{"node" "b"}\n]')


def test_a_date_as_a_number_is_not_taken_for_seconds(read):
    content = '{"src": "a", "label": "x", "dst": "b", "t": 20260315}'
    with pytest.raises(InputError, match=r"20260315 could be a date.*--time-unit s"):
        read(content)
    assert read(content, times=TimeFormat("s"))[0]["t"] == 20260315


@pytest.fixture
def small_limit(monkeypatch):
    monkeypatch.setattr(opening, "CHUNK_BYTES", 16)
    for module in (json_text, reading):
        monkeypatch.setattr(module, "MAX_MESSAGE_BYTES", 100)


def test_an_array_on_one_line_too_long_for_a_message_is_read_by_element(read, small_limit):
    updates = [{"node": str(number), "graph": str(number)} for number in range(50)]
    assert read(json.dumps(updates)) == updates


def test_endless_input_is_not_held_in_memory(read, small_limit):
    with pytest.raises(InputError, match="data:2: the next message does not end"):
        read('[\n{"attrs": ' + "[" * 1000)
    pieces = json_text.read_json("", iter(["x" * 30] * 99 + ["\nnext"]), "data", ReadOptions())
    assert [message for piece in pieces for message in piece.messages] == [b"x" * 120, b"next"]
