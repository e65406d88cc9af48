import asyncio
import gzip
import json

import pytest

from stream_engine.cli import main
from stream_engine.demo.processes import Port
from tests.demo.topics import make_topic, read_all, send_all

EDGE = {"src": "ada", "label": "pays", "dst": "bob"}


@pytest.fixture
def command(broker, prefix, capsys):
    async def run(*arguments):
        # A command starts an event loop of its own.
        code = await asyncio.to_thread(main, [*map(str, arguments), "--kafka", broker.address, "--prefix", prefix])
        return code, *capsys.readouterr()

    return run


@pytest.mark.servers
async def test_files_of_every_format_come_back_in_order(command, tmp_path, prefix):
    files = {
        "a.jsonl": (json.dumps(EDGE) + "\n" + json.dumps([EDGE, EDGE | {"op": "delete"}]) + "\n").encode(),
        "b.json": json.dumps([EDGE | {"id": "b"}], indent=2).encode(),
        "c.csv.gz": gzip.compress(b"source,relation,target,amount\nada,pays,bob,12.5\n"),
        "d.tsv": b"ada\tpays\tbob\t1700000000\n",
    }
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    code, out, warnings = await command("send", *(tmp_path / name for name in files))
    assert (code, out) == (0, "")
    assert f"created {prefix}updates" in warnings
    assert f"Sent 5 messages to {prefix}updates." in warnings

    code, out, _ = await command("tail", "updates", "--no-follow")
    assert code == 0
    assert [json.loads(line) for line in out.splitlines()] == [
        EDGE,
        [EDGE, EDGE | {"op": "delete"}],
        EDGE | {"id": "b"},
        EDGE | {"attrs": {"amount": 12.5}},
        EDGE | {"t": 1700000000},
    ]
    assert "c.csv.gz: no rules in force can be read" in warnings
    _, table, _ = await command("tail", "updates", "--no-follow", "--output", "table")
    assert table.splitlines() == ["details", *out.splitlines()]


@pytest.mark.servers
async def test_bad_messages_are_named_and_the_rest_are_sent(command, tmp_path, broker, prefix):
    path = tmp_path / "updates.jsonl"
    huge = [EDGE | {"attrs": {"text": "x" * 60_000}}] * 20
    path.write_text("\n".join(map(json.dumps, [EDGE, EDGE | {"tt": 1}, huge, EDGE | {"t": 3}])))
    code, _, err = await command("send", path, "--graph", "shop", "--time-unit", "d")
    assert code == 1
    assert f"{path}:2: " in err
    assert "Split it." in err
    assert "rejected 2." in err
    assert [json.loads(value) for value in await read_all(broker, prefix + "updates")] == [
        EDGE | {"graph": "shop"},
        EDGE | {"graph": "shop", "t": "1970-01-04T00:00:00Z"},
    ]


@pytest.mark.servers
async def test_an_empty_file_sends_nothing_and_a_missing_one_is_named(command, tmp_path):
    (tmp_path / "empty.jsonl").touch()
    code, _, err = await command("send", tmp_path / "empty.jsonl")
    assert code == 0
    assert "Sent 0 messages" in err
    code, _, err = await command("send", tmp_path / "absent.csv")
    assert code == 2
    assert err.startswith(f"{tmp_path / 'absent.csv'}: ")


@pytest.mark.servers
async def test_tail_counts_takes_full_names_and_keeps_a_record_on_one_line(command, broker, prefix):
    topic = make_topic(broker, prefix + "predictions")
    await send_all(broker, topic, [b'{"a":\n1}', b"2", b"3"])
    assert await command("tail", topic, "--count", "2") == (0, '{"a": 1}\n2\n', "")
    assert await command("tail", "predictions", "--new", "--no-follow") == (0, "", "")
    code, _, err = await command("tail", prefix + "prediction")
    assert code == 2
    assert f"Did you mean `{topic}`?" in err


@pytest.mark.parametrize("arguments", [["send", "-"], ["tail", "predictions"]])
def test_an_unreachable_broker_gives_one_line(arguments, capsys):
    port = Port()
    assert main([*arguments, "--kafka", f"127.0.0.1:{port.number}"]) == 2
    port.release()
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith(f"Cannot use Kafka at 127.0.0.1:{port.number}: nothing answers")
