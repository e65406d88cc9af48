import json
from random import Random

from stream_engine.formats.messages.columns import from_bytes, to_bytes, to_messages, to_rows
from stream_engine.formats.messages.decoding import Decoder
from stream_engine.formats.messages.encoding import rejected_record
from stream_engine.formats.messages.times import TimeFormat
from tests.formats.messages import fuzzing

COUNT = 10_000
DECODER = Decoder(TimeFormat())


def rows_of(decoded):
    return {graph: repr(list(to_rows(updates))) for graph, updates in decoded.updates.items()}


def check(decoded):
    """Both outcomes are common; each rejection can be published; what is accepted can be stored and sent again."""
    assert COUNT / 20 < len(decoded.rejections) < COUNT * 0.99
    for rejection in decoded.rejections:
        json.dumps(rejected_record(rejection, {}), ensure_ascii=False).encode()
        assert rejection.reason.isprintable()
        assert not rejection.reason.startswith("not a message"), rejection
    again = [m for g, part in decoded.updates.items() for m in to_messages(from_bytes(to_bytes(part)), TimeFormat(), g)]
    assert rows_of(DECODER.decode(again)) == rows_of(decoded)


def test_bytes_and_objects_are_judged_alike():
    random = Random(1)
    messages = [fuzzing.message(random) for _ in range(COUNT)]
    of_objects, of_bytes = DECODER.decode(messages), DECODER.decode(json.dumps(m).encode() for m in messages)
    check(of_objects)
    assert rows_of(of_objects) == rows_of(of_bytes)
    assert [(r.index, r.reason) for r in of_objects.rejections] == [(r.index, r.reason) for r in of_bytes.rejections]


def test_damaged_bytes_are_rejected_or_mean_what_the_standard_parser_reads():
    random = Random(2)
    messages = [fuzzing.damaged(json.dumps(fuzzing.message(random)).encode(), random) for _ in range(COUNT)]
    decoded = DECODER.decode(messages)
    check(decoded)
    rejected = {rejection.index for rejection in decoded.rejections}
    accepted = [json.loads(data) for index, data in enumerate(messages) if index not in rejected]
    assert rows_of(DECODER.decode(accepted)) == rows_of(decoded)
