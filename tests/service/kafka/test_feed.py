import pytest
from aiokafka import ConsumerRecord, TopicPartition

from stream_engine.service.kafka.feed import MAX_BYTES, Feed, Fetch

PARTITION = TopicPartition("topic", 0)


def fetch(start, stop, offsets, size=1):
    records = [ConsumerRecord("topic", 0, offset, 0, 0, None, bytes(size), None, 0, size, ()) for offset in offsets]
    return Fetch(PARTITION, start, stop, stop, records)


def taken(feed):
    return [(part.start, part.stop, [record.offset for record in part.records]) for part in feed.take()]


def test_a_repeated_fetch_and_one_after_a_dropped_one_are_ignored():
    feed = Feed({PARTITION: 5}, 100, lambda: None)
    for offered in (fetch(5, 8, [5, 7]), fetch(5, 8, [5, 7]), fetch(9, 10, [9]), fetch(8, 9, [])):
        feed.offer(offered)
    assert taken(feed) == [(5, 8, [5, 7]), (8, 9, [])]
    assert feed.wanted() == {PARTITION: 9}


def test_a_full_feed_wants_nothing_and_gives_its_records_in_parts():
    feed = Feed({PARTITION: 0}, 2, lambda: None)
    feed.offer(fetch(0, 7, [0, 1, 4]))
    assert feed.wanted() == {}
    assert taken(feed) == [(0, 4, [0, 1])]
    assert feed.wanted() == {PARTITION: 7}
    assert taken(feed) == [(4, 7, [4])]


def test_large_records_fill_a_feed_too():
    feed = Feed({PARTITION: 0}, 100, lambda: None)
    feed.offer(fetch(0, 2, [0, 1], size=MAX_BYTES // 2))
    assert feed.wanted() == {}


def test_an_error_reaches_the_taker():
    feed = Feed({PARTITION: 0}, 100, lambda: None)
    feed.fail(LookupError())
    with pytest.raises(LookupError):
        feed.take()
