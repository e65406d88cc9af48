import networkx as nx
import numpy as np
import pytest

from stream_engine.errors import InputError
from stream_engine.formats.files.graphs import from_networkx, to_networkx
from stream_engine.formats.messages.decoding import Decoder
from stream_engine.formats.messages.times import TimeFormat

SECONDS = TimeFormat("s")


def updates_of(messages):
    decoded = Decoder(SECONDS).decode(messages)
    assert not decoded.rejections
    return decoded.updates["default"]


def test_updates_survive_the_way_out_and_back():
    messages = [
        {"node": "a", "label": "P", "attrs": {"label": "an attribute", "age": 3}},
        {"node": "b"},
        {"src": "a", "label": "x", "dst": "b", "t": 1.5, "id": "e", "attrs": {"t": 1, "key": 2}},
        {"src": "a", "label": "x", "dst": "b"},
    ]
    assert from_networkx(to_networkx(updates_of(messages), SECONDS)) == messages


def test_parallel_edges_odd_nodes_and_missing_values():
    graph = nx.MultiGraph([(np.int64(1), (0, 0), {"weight": np.float64("nan")}), (1, (0, 0), {"weight": np.int8(2)})])
    updates = updates_of(from_networkx(graph, label="near"))
    assert list(zip(updates.src, updates.dst, updates.id, updates.attrs, strict=True))[2:] == [
        ("1", "(0, 0)", None, None),
        ("1", "(0, 0)", "1", {"weight": 2}),
    ]


def test_what_would_be_lost_is_refused():
    with pytest.raises(InputError, match="2 nodes would have the id `1`"):
        from_networkx(nx.Graph([(1, "1")]), label="x")
    with pytest.raises(InputError, match="has no `label`"):
        from_networkx(nx.path_graph(2))


def test_deduced_facts_are_exported_beside_given_ones():
    given = updates_of([{"src": "a", "label": "x", "dst": "b", "dst_label": "P"}])
    facts = [{"src": "b", "label": "y", "dst": "a"}, *({"node": "a", "attr": "n", "value": n} for n in (1, 2))]
    records = [{"status": "deduced", "rule": "r", "fact": fact} for fact in facts]
    graph = to_networkx(given, SECONDS, [*records, {"status": "open", "fact": facts[0]}])
    assert dict(graph.nodes(data=True)) == {"a": {"n": [1, 2]}, "b": {"label": "P"}}
    assert list(graph.edges(data=True)) == [("a", "b", {"label": "x"}), ("b", "a", {"label": "y", "deduced_by": "r"})]


def test_graphml_is_a_file_format(read):
    content = "\n".join(nx.generate_graphml(nx.DiGraph([("a", "b", {"weight": 0.5})])))
    assert read(content, "g.graphml", label="x")[2:] == [
        {"src": "a", "label": "x", "dst": "b", "attrs": {"weight": 0.5}}
    ]
    with pytest.raises(InputError, match="not GraphML"):
        read(content[:-20], "g.graphml")
