"""What release 1 has stored can be read, and what is damaged or newer is refused."""

from pathlib import Path

import msgspec
import pytest
from aiokafka import ConsumerRecord, TopicPartition

from stream_engine.errors import SnapshotError
from stream_engine.formats.messages.encoding import to_dicts
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.service import control
from stream_engine.service.state import journal
from stream_engine.service.state import saved as saved_states
from stream_engine.service.state.formats import Answer, Batch, Halt, Saved, SavedGraph, records_sent
from stream_engine.service.state.graphs import Graphs

JOURNAL = TopicPartition("topic", 0)
SAMPLES = Path(__file__).parents[2] / "stored" / "v1"


def record(value, key=None, offset=0):
    return ConsumerRecord("topic", 0, offset, 0, 0, key, value, None, 0, 0, ())


def entry(name):
    return journal.Assembler(JOURNAL).add(record((SAMPLES / f"service-journal-{name}.bin").read_bytes())).body


def test_a_saved_state_goes_on_with_a_journal_entry():
    graphs = Graphs.restore(saved_states.from_bytes((SAMPLES / "service-saved.bin").read_bytes(), "sample"), SAMPLES)
    assert (graphs.offset, graphs.halts, graphs.config) == (5, {"big": Halt("big", 4, "too much")}, entry("config"))
    (deduced,) = to_dicts(graphs.apply(entry("batch"), 6), TimeFormat())
    assert (deduced["batch"], deduced["fact"]) == (2, {"src": "b", "label": "near", "dst": "d"})


def test_control_records_and_the_metadata_of_an_offset():
    stored = msgspec.json.decode((SAMPLES / "service-control.json").read_bytes(), type=dict[str, bytes])
    values = {key: control.decode(record(value, key.encode()))[2] for key, value in stored.items()}
    assert values["in-force/"].config == entry("config")
    assert (values["request/"].source, values["answer/"], values["graph/default"]) == ("two.rules", Answer(7), [0, 1])
    assert values["checkpoints/0"][0].offset == 5
    assert records_sent('{"version":1,"sent":0}', "It") == 0
    assert records_sent('{"version":2,"sent":12}', "It") == 12
    with pytest.raises(SnapshotError, match="Run the earlier release until it has finished that batch"):
        records_sent('{"version":1,"sent":12}', "It")


def test_an_entry_of_several_megabytes_is_cut_into_pieces_and_joined():
    batch = Batch("g", 0, 1, 1, bytes(range(256)) * 10_000, None, 0)
    outgoing, assembler = journal.outgoing("topic", 0, batch, 2**19), journal.Assembler(JOURNAL)
    assert max(map(len, outgoing.values)) < 1_000_000
    pieces = enumerate(zip(outgoing.values, outgoing.keys, strict=True), 10)
    *unfinished, whole = [assembler.add(record(value, key, offset)) for offset, (value, key) in pieces]
    assert unfinished == [None] * 4
    assert whole == journal.Entry(10, 15, batch)


def test_a_torn_state_is_refused_wherever_it_is_torn():
    data = (SAMPLES / "service-saved.bin").read_bytes()
    for place in range(0, len(data), 37):
        for torn in (data[:place], data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]):
            with pytest.raises(SnapshotError, match="sample is torn"):
                saved_states.from_bytes(torn, "sample")


@pytest.mark.parametrize(("value", "message"), [(b"\x03\x90", "version 3"), (b"\x01?", "damaged"), (None, "damaged")])
def test_a_journal_entry_that_is_newer_or_foreign_is_refused(value, message):
    with pytest.raises(SnapshotError, match=message):
        journal.Assembler(JOURNAL).add(record(value))


def test_a_state_in_parts_is_the_same_state():
    sizes = (10, 5_000_000, 70_000, 6_000_000)
    graphs = [SavedGraph(f"g{size}", 0, 1, bytes([size % 251]) * size) for size in sizes]
    state = Saved(7, entry("config"), [*graphs, SavedGraph("h", 0, 1, Halt("h", 3, "too much"))])
    parts = saved_states.to_parts(state)
    assert any(part is graphs[1].state for part in parts)
    assert saved_states.from_bytes(b"".join(parts), "It") == state
