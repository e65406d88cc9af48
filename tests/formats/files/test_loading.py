import gzip
import json
from contextlib import suppress
from random import Random

import pytest

from stream_engine.errors import InputError
from stream_engine.formats.files.loading import batches, load, messages
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.formats.tables.options import ReadOptions
from tests.formats.files import test_json_text
from tests.formats.messages.fuzzing import damaged
from tests.formats.tables import test_delimited, test_layout


def lines(*updates):
    return "".join(json.dumps(update) + "\n" for update in updates)


def event(t, **more):
    return {"src": "a", "label": "x", "dst": "b", "t": t, **more}


def test_batches_run_on_from_file_to_file(read):
    paths = [read.save("a x b\nb x c\nc x d", "one"), read.save(lines({"node": "d"}, {"node": "e"}), "two")]
    assert [batch.updates["default"].src for batch in batches(paths, ReadOptions(), 2)] == [
        ["a", "b"],
        ["c", "d"],
        ["e"],
    ]


def test_a_missing_file_is_noticed_before_the_first_is_read(read, tmp_path):
    with pytest.raises(InputError, match="gone: No such file"):
        next(batches([read.save("a x b"), tmp_path / "gone"], ReadOptions(), 1))


def test_progress_adds_up_to_the_size_on_disk(read):
    path, sizes = read.save(gzip.compress(b"a x b\n" * 100)), []
    assert len(load([path], ReadOptions(), sizes.append)) == 100
    assert sum(sizes) == path.stat().st_size


def test_loading_whole_stops_at_a_bad_line(read):
    with pytest.raises(InputError, match="data:2: unknown field"):
        load([read.save(lines(event(1), {"nod": "a"}))], ReadOptions())


def test_loading_whole_takes_one_graph_and_says_so(read, caplog):
    path = read.save(lines(event(1, graph="g"), event(2, graph="h")))
    assert load([path], ReadOptions(graph="h")).t_ms.tolist() == [2000]
    assert "left out updates of other graphs, such as 'g'" in caplog.text
    with pytest.raises(InputError, match="--graph"):
        load([path], ReadOptions())


def test_messages_to_send_carry_their_graph_and_unit(read):
    path = read.save(lines([event(1), event(2)], {"op": "tick"}, []))
    (plain,) = messages([path], ReadOptions())
    assert plain.values == [json.dumps([event(1), event(2)]).encode()]
    assert [record["source"]["line"] for record in plain.rejected] == [2]
    (told,) = messages([path], ReadOptions(graph="g", times=TimeFormat("h")))
    assert [*map(json.loads, told.values)] == [
        [event("1970-01-01T01:00:00Z", graph="g"), event("1970-01-01T02:00:00Z", graph="g")]
    ]


@pytest.mark.parametrize("size", [1, 100])
def test_disorder_beyond_the_lateness_gets_one_warning(read, caplog, size):
    path = read.save(lines([event(9), event(10)], {}, event(1, graph="g"), event(8), event(5), event(1)))
    list(batches([path], ReadOptions(), size, lateness_ms=9000))
    assert not caplog.messages
    list(batches([path], ReadOptions(), size, lateness_ms=2000))
    (warning,) = caplog.messages
    assert "data:5: events are not in order of time: this one is 5s older" in warning


def test_sorting_puts_nodes_first_and_keeps_deletes_behind_what_they_delete(read):
    node, delete = {"node": "a", "label": "P"}, {"op": "delete", "node": "a"}
    given = [event(3), event(1, id="first"), event(1, id="second"), node, event(1, op="delete"), delete, node, event(4)]
    updates = read(lines(*given, {}), sort=True, times=TimeFormat("s"))
    assert updates == [given[place] for place in (3, 1, 2, 4, 0, 5, 6, 7)]
    assert list(read.rejected) == [9]


def test_no_damaged_file_gives_a_traceback(read):
    random = Random(3)
    layouts = [content for content, _, _ in test_layout.LAYOUTS.values()]
    samples = [*test_delimited.SAME.values(), *test_json_text.SAME.values(), *layouts]
    were_read = 0
    for _ in range(300):
        sample = random.choice(samples)
        options = random.choice([{}, {"label": "x", "sort": True}, {"columns": "src,label,dst,t"}])
        with suppress(InputError):
            were_read += bool(read(damaged(sample.encode() if isinstance(sample, str) else sample, random), **options))
    assert were_read > 75
