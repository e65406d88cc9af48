import pytest

from stream_engine.errors import InputError
from stream_engine.formats.sources.sources import parse_sources

SOURCES = parse_sources("""
[[source]]
topic = "orders"
[[source.node]]
node = "order:{orderID}"
label = "Order"
attrs = { freight = "{freight}", type = "retail" }
[[source.edge]]
src = "customer:{customerID}"
label = "placed"
dst = "order:{orderID}"
t = "{orderDate}"
[[source.edge]]
when = { shipVia = 3 }
src = "employee:{employeeID}"
label = "sold"
dst = "order:{orderID}"
optional = true
""")
ORDERS = """\
orderID;customerID;employeeID;orderDate;shipVia;freight
1;VINET;5;15.07.1996;3;32,38
2;TOMSP;NULL;04.07.1996;3;NULL
3;NULL;6;05.07.1996;1;7
4;HANAR;6;06.07.1996;1;7;7
"""


def test_one_row_stands_for_several_updates(read):
    assert read(ORDERS, "orders.csv", sources=SOURCES) == [
        {"node": "order:1", "label": "Order", "attrs": {"freight": 32.38, "type": "retail"}},
        {"node": "order:2", "label": "Order", "attrs": {"type": "retail"}},
        {"node": "order:3", "label": "Order", "attrs": {"freight": 7, "type": "retail"}},
        {"src": "employee:5", "label": "sold", "dst": "order:1"},
        {"src": "customer:TOMSP", "label": "placed", "dst": "order:2", "t": "1996-07-04T00:00:00Z"},
        {"src": "customer:VINET", "label": "placed", "dst": "order:1", "t": "1996-07-15T00:00:00Z"},
    ]
    assert list(read.rejected) == [5]
    assert "1 row has no value for an end" in read.warnings


def test_a_column_that_the_mapping_needs_is_named(read):
    with pytest.raises(InputError, match=r"no field `freight`.* Did you mean `fright`"):
        read(ORDERS.replace("freight", "fright"), "orders.csv", sources=SOURCES)


def test_json_events_are_mapped_as_in_a_topic(read):
    events = '{"orderID": 1, "customerID": "VINET", "orderDate": "1996-07-15"}\n{"orderID": 2}'
    assert [update["label"] for update in read(events, "orders.jsonl", sources=SOURCES)] == ["Order", "placed"]
    assert list(read.rejected) == [2]


def test_other_files_are_read_as_ever(read):
    assert read("a x b", "other.txt", sources=SOURCES) == [{"src": "a", "label": "x", "dst": "b"}]
    assert "no file is named after" in read.warnings
