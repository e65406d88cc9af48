import json
import os
import threading
from random import Random

import pytest

from stream_engine.errors import InputError
from stream_engine.formats.files import opening, sorting
from stream_engine.formats.files.loading import batches, load
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.formats.tables import delimited, occurrences
from stream_engine.formats.tables.options import ReadOptions

SECONDS = TimeFormat("s")


def table(rows, header="src,label,dst,t,amount"):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


@pytest.fixture
def small_parts(monkeypatch):
    monkeypatch.setattr(opening, "CHUNK_BYTES", 400)
    monkeypatch.setattr(delimited, "BLOCK_CHARS", 400)
    monkeypatch.setattr(sorting, "SPOOL_BYTES", 1000)
    monkeypatch.setattr(sorting, "SORTED_ROWS", 7)


@pytest.fixture
def piped(tmp_path):
    def piped(text):
        os.mkfifo(path := tmp_path / "pipe")
        threading.Thread(target=path.write_text, args=[text], daemon=True).start()
        return path

    return piped


@pytest.mark.parametrize("seed", range(4))
def test_tables_of_inserts_give_each_distinct_row_once_and_in_order(read, small_parts, seed):
    random = Random(seed)
    rows = [(random.choice("ab"), "x", "c", random.randrange(4 + 40 * seed), random.randrange(4)) for _ in range(150)]
    rows = sorted(rows, key=lambda row: row[3]) if seed == 1 else rows
    updates = read([table(rows[:90]), table(rows[60:])], times=SECONDS)
    assert [update["t"] for update in updates] == sorted(row[3] for row in rows[:90] + rows[60:])
    stored = {(update["src"], update["t"], update.get("id")): update["attrs"]["amount"] for update in updates}
    assert sorted((src, "x", "c", t, amount) for (src, t, _), amount in stored.items()) == sorted(set(rows))


def test_rows_that_differ_only_in_a_column_left_out_are_two(read):
    content = table([("a", "x", "b", 1, 5, "t1"), ("a", "x", "b", 1, 5, "t2")], "src,label,dst,t,amount,receipt")
    first, second = read(content, kinds={"amount": "number"}, only_kinds=True)
    assert first["attrs"] == second["attrs"] == {"amount": 5}
    assert first.get("id") != second.get("id")
    first, second = read(content.replace("5,t2", '5, "t1"'), kinds={"amount": "number"}, only_kinds=True)
    assert first == second


def test_timeless_rows_stay_apart_throughout_a_command(read):
    updates = read(["src,dst,w\na,b,1", "src,dst,t\na,b,5", "src,dst,w\na,b,2"], label="x")
    assert updates[0].get("id") != updates[2].get("id")


def test_a_log_keeps_its_rows_apart_after_it_has_forgotten_the_first(read, small_parts, monkeypatch):
    monkeypatch.setattr(occurrences, "MAX_REMEMBERED", 10)
    rows = [("", "a", "x", "b", t, amount) for amount in (1, 2) for t in range(60)]
    updates = read(table([("delete", "a", "x", "b", "", ""), *rows], "op,src,label,dst,t,amount"), times=SECONDS)
    assert len({(update["t"], update.get("id")) for update in updates[1:]}) == 120


def test_in_a_log_a_timeless_edge_is_updated(read):
    rows = [("insert", "a", "x", "b", 1), ("insert", "a", "x", "b", 2), ("delete", "a", "x", "c", 3)]
    updates = read(table(rows, "op,src,label,dst,amount"))
    assert [(update.get("id"), update.get("attrs")) for update in updates] == [
        (None, {"amount": 1}), (None, {"amount": 2}), (None, None)
    ]  # fmt: skip


def test_a_table_without_times_stays_between_those_with(read):
    files = [table([("a", "x", "b", 9, 1)]), "node,age\na,3", table([("a", "x", "b", 9, 2), ("a", "x", "b", 8, 3)])]
    updates = read(files, times=SECONDS)
    assert [update.get("t") for update in updates] == [9, None, 8, 9]
    assert updates[0].get("id") != updates[3].get("id")


def test_a_pipe_is_a_log(piped):
    path = piped(table([("a", "x", "b", t, 1) for t in (2, 1, 3)]))
    assert load([path], ReadOptions(SECONDS)).t_ms.tolist() == [2000, 1000, 3000]


@pytest.mark.parametrize(("count", "size"), [(3, 100), (30, 1)])
@pytest.mark.parametrize("form", ["JSON", "deletes", "pipe"])
def test_a_log_that_runs_newest_first_stops(read, piped, form, count, size):
    rows = [("a", "x", "b", t, "") for t in range(count, 0, -1)]
    if form == "JSON":
        path = read.save(
            "\n".join(json.dumps(dict(zip(("src", "label", "dst", "t"), row, strict=False))) for row in rows)
        )
    else:
        text = table([*rows, ("a", "x", "b", 0, "delete" * (form == "deletes"))], "src,label,dst,t,op")
        path = piped(text) if form == "pipe" else read.save(text)
    with pytest.raises(InputError, match=rf":{2 + (form != 'JSON')}: this runs newest first.*--sort"):
        list(batches([path], ReadOptions(SECONDS), size))
    if form != "pipe":
        assert load([path], ReadOptions(SECONDS, sort=True)).t_ms.tolist()[-2:] == [1000 * count - 1000, 1000 * count]
