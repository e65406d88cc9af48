"""GraphML, RDF and Matrix Market, each read by its own reader."""

import subprocess
import sys
from io import BytesIO
from pathlib import Path

import networkx as nx
import pytest

from stream_engine import Engine
from stream_engine.errors import InputError
from stream_engine.formats.files.graph_formats import graph_reader
from stream_engine.formats.messages.decoding import Decoder
from stream_engine.formats.messages.times import TimeFormat

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def read(name, text, label=None):
    messages = [message for _, message in graph_reader(Path(name))(BytesIO(text.encode()), name, label)]
    assert not Decoder(TimeFormat()).decode(messages).rejections
    return messages


def edge(src, label, dst, **more):
    return {"src": src, "label": label, "dst": dst, **more}


def edges(messages):
    return [message for message in messages if "src" in message]


def test_the_suffix_chooses_the_reader():
    assert graph_reader(Path("a.b.GraphML.gz")) is graph_reader(Path("c.graphml")) is not None
    assert graph_reader(Path("a.nt.csv")) is None


# GraphML


def key(name, domain, kind="string", inside=""):
    return f'<key id="{name}" for="{domain}" attr.name="{name}" attr.type="{kind}">{inside}</key>'


def data(**values):
    return "".join(f'<data key="{name}">{value}</data>' for name, value in values.items())


def link(inside="", more=""):
    return f'<edge source="p" target="q" {more}>{inside}</edge>'


def graphml(body, keys="", label=None):
    start = '<graphml xmlns="http://graphml.graphdrawing.org/xmlns" xmlns:y="http://www.yworks.com/xml/graphml">'
    return read("g.graphml", f'{start}{keys}<graph edgedefault="directed">{body}</graph></graphml>', label)


def test_what_networkx_writes_is_read_back():
    graph = nx.DiGraph([("p", "q", {"label": "pays", "t": 5, "id": "x", "attrs.label": "rent", "paid": True})])
    graph.add_node("p", label="Person", age=3)
    assert read("g.graphml", "\n".join(nx.generate_graphml(graph, named_key_ids=True))) == [
        {"node": "p", "label": "Person", "attrs": {"age": 3}},
        {"node": "q"},
        edge("p", "pays", "q", t=5, id="x", attrs={"label": "rent", "paid": True}),
    ]


def test_defaults_apply_where_there_is_no_value():
    keys = key("open", "node", "boolean", "<default> True </default>") + key("note", "node", inside="<default/>")
    keys += key("cost", "all", "double", "<default>2.5</default>") + key(
        "label", "edge", inside="<default>to</default>"
    )
    assert graphml(f'<node id="p"/><node id="q">{data(open=0, cost=1)}</node>{link()}', keys) == [
        {"node": "p", "attrs": {"open": True, "cost": 2.5}},
        {"node": "q", "attrs": {"open": False, "cost": 1}},
        edge("p", "to", "q", attrs={"cost": 2.5}),
    ]


def test_neo4j_gives_labels_with_colons_and_keys_without_types():
    body = f'<node id="p">{data(labels=":City")}</node><node id="q">{data(labels=":City:Port", label="Q")}</node>'
    assert graphml(body + link(data(label="ROAD")), '<key id="label" for="edge" attr.name="label"/>') == [
        {"node": "p", "label": "City"},
        {"node": "q", "label": "City", "labels": ["Port"], "attrs": {"labels": ":City:Port", "label": "Q"}},
        edge("p", "ROAD", "q"),
    ]


def test_the_labels_of_nodes_in_gephi_and_yed_are_captions():
    expected = [{"node": "p", "attrs": {"label": "Paris"}}, edge("p", "road", "q")]
    keys = key("label", "node") + '<key id="edgelabel" for="edge" attr.name="Edge Label" attr.type="string"/>'
    assert graphml(f'<node id="p">{data(label="Paris")}</node>{link(data(edgelabel="road"))}', keys) == expected
    keys = '<key id="n" for="node" yfiles.type="nodegraphics"/><key id="e" for="edge" yfiles.type="edgegraphics"/>'
    shape = data(n="<y:ShapeNode><y:NodeLabel>Paris<y:LabelModel/></y:NodeLabel></y:ShapeNode>")
    line = data(e="<y:ArcEdge><y:EdgeLabel>road</y:EdgeLabel></y:ArcEdge>")
    assert graphml(f'<node id="p">{shape}</node>{link(line)}', keys) == expected


def test_with_a_label_given_the_key_is_an_attribute():
    assert graphml(link(data(label="A1")), label="road") == [edge("p", "road", "q", attrs={"label": "A1"})]


def test_nested_graphs_are_read_whole():
    inner = f'<node id="q"><graph edgedefault="directed"><node id="p"/>{link()}</graph></node>'
    assert graphml(f'<node id="top"><graph>{inner}</graph></node>', label="in") == [
        {"node": "top"},
        {"node": "q", "attrs": {"parent": "top"}},
        {"node": "p", "attrs": {"parent": "q"}},
        edge("p", "in", "q"),
    ]


def test_ports_and_mixed_directions_are_attributes():
    assert graphml(link(more='sourceport="north"') + link(more='id="b" directed="false"'), label="wire") == [
        edge("p", "wire", "q", attrs={"sourceport": "north", "directed": True}),
        edge("p", "wire", "q", id="b", attrs={"directed": False}),
    ]


def test_parallel_edges_stay_apart_whatever_their_ids():
    found = graphml(link() + link() + link(more='id="1"') * 2 + link(data(key="k")) * 2, label="e")
    assert [message.get("id") for message in found] == [None, "1", "1#1", "1#2", "2", "3"]


def test_graphml_needs_no_namespace():
    assert read("g.graphml", f"<graphml><graph>{link()}</graph></graphml>", "e") == [edge("p", "e", "q")]


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        ('<node id="g"><graph><hyperedge><endpoint node="p"/></hyperedge></graph></node>', "a hyperedge"),
        ('<node id="p"><locator/></node>', "a locator"),
        (f'<node id="p"><port name="n">{data(size=1)}</port></node>', "data on a port"),
        ("</graph><graph>", "several graphs"),
        ('<node id="p"/><node id="p"/>', "two nodes have the id `p`"),
        (f'<node id="p">{data(size=1) * 2}</node>', "the node `p` has 2 values of `size`"),
        (link(data(size="big")), "the edge from `p` to `q` has `big` as `size`, whose type is int"),
        ("<node>", "not GraphML: mismatched tag: line 1"),
        (link(), "has no `label`.*--label"),
    ],
)
def test_graphml_that_cannot_be_read_whole_is_refused(body, reason):
    with pytest.raises(InputError, match=rf"^g\.graphml: .*{reason}") as caught:
        graphml(body, key("size", "all", "int"))
    assert ("--label" in str(caught.value)) == ("--label" in reason)


# RDF

TYPE = "http://www.w3.org/1999/02/22-rdf-syntax-ns#type"


def typed(text, kind):
    return f'"{text}"^^<http://www.w3.org/2001/XMLSchema#{kind}>'


@pytest.mark.parametrize(
    ("literal", "value"),
    [
        (typed("+07", "integer"), 7),
        (typed("3", "unsignedByte"), 3),
        (typed("1.5E2", "double"), 150.0),
        (typed("0", "boolean"), False),
        (typed("INF", "float"), "INF"),
        (typed("many", "int"), "many"),
        (typed(2**70, "integer"), str(2**70)),
        ('"007"', "007"),
        ('"Zo\\u00EB"', "Zoë"),
    ],
)
def test_a_literal_is_an_attribute_of_its_type(literal, value):
    [message] = read("a.nt", f"<x:a> <x:p> {literal} .")
    assert message == {"node": "x:a", "attrs": {"x:p": value}}
    assert type(message["attrs"]["x:p"]) is type(value)


def test_rules_can_name_iris_and_see_every_type_value_and_language():
    triples = f"""<x:a> <{TYPE}> <http://x.example/ns#Cook> .
        <x:a> <x:phone> "1" .
        <x:a> <x:name> "Ann"@en .
        <x:b> <x:phone> "2" .
        <x:a> <{TYPE}> <x:Poet> .
        <x:a> <x:name> "Anne"@fr .
        <x:a> <x:phone> "{"2" * 2000}" .
        <x:a> <x:phone> "3" ."""
    engine = Engine(f"""RULE r MATCH (a:`http://x.example/ns#Cook`)-[:`{TYPE}`]->(class), (a)-[:`x:phone`]->(phone)
        WHERE a.`x:name@en` = 'Ann' AND a.`x:name@fr` = 'Anne' AND a.`x:phone` = '1'
        DEDUCE (a)-[:is]->(class), phone.digits = phone.value;""")
    facts = [record["fact"] for record in engine.apply(read("a.nt", triples))]
    assert {fact["dst"] for fact in facts if "dst" in fact} == {"http://x.example/ns#Cook", "x:Poet"}
    assert {fact["value"] for fact in facts if "value" in fact} == {"1", "2" * 2000, "3"}


def test_blank_nodes_belong_to_their_file_and_are_the_same_in_each_run():
    assert read("a.nt", "_:k <x:p> _:k .") == [edge("_:a.nt#1", "x:p", "_:a.nt#1")]
    assert read("b.ttl", "@prefix : <x:> . [] :p [] .") == [edge("_:b.ttl#1", "x:p", "_:b.ttl#2")]


def test_a_named_graph_is_a_graph():
    assert read("a.nq", '<x:a> <x:p> "1" <x:g> .\n<x:a> <x:p> "2" .') == [
        {"node": "x:a", "attrs": {"x:p": "1"}, "graph": "x:g"},
        {"node": "x:a", "attrs": {"x:p": "2"}},
    ]


def test_rdf_may_start_with_a_byte_order_mark():
    assert read("a.nt", "\ufeff<x:a> <x:p> <x:b> .\r\n") == [edge("x:a", "x:p", "x:b")]


def test_rdf_is_streamed():
    stream = BytesIO(b"<x:a> <x:p> <x:b> .\n" * 100_000)
    assert next(graph_reader(Path("a.nt"))(stream, "a.nt", None))[1] == edge("x:a", "x:p", "x:b")
    assert stream.tell() < 200_000


@pytest.mark.parametrize(
    ("line", "reason"),
    [("<x:a> <x:p> b .", r"a\.nt:3: not N-Triples"), ("<x:a> <x:p> <<( <x:a> <x:p> <x:b> )>> .", "RDF-star")],
)
def test_bad_rdf_is_refused(line, reason):
    with pytest.raises(InputError, match=reason):
        read("a.nt", f"# A comment.\n<x:a> <x:p> <x:b> .\n{line}\n")


def test_the_missing_extra_is_named():
    program = "import sys; sys.modules['pyoxigraph'] = None; import stream_engine.formats.files.rdf"
    assert (
        "needs the `rdf` extra" in subprocess.run([sys.executable, "-c", program], capture_output=True).stderr.decode()
    )


# Matrix Market


def matrix(header, lines, label="e"):
    return read("m.mtx", f"%%MatrixMarket matrix {header}\n% A comment.\n{lines}", label)


def weighted(src, dst, weight, **more):
    return edge(src, "e", dst, **more, attrs={"weight": weight})


def test_the_line_of_sizes_is_no_edge_and_lone_nodes_stay():
    nodes = [{"node": number} for number in "123"]
    assert matrix("coordinate pattern general", "3 3 1\n2 1") == [*nodes, edge("2", "e", "1")]


@pytest.mark.parametrize(
    ("header", "lines", "expected"),
    [
        ("coordinate real symmetric", "2 2 2\n1 1 4\n2 1 .5\n", [weighted("1", "1", 4), weighted("2", "1", 0.5)]),
        ("coordinate real skew-symmetric", "2 2 1\n2 1 3\n", [weighted("2", "1", 3), weighted("1", "2", -3)]),
        ("coordinate integer general", "2 2 2\n1 2 0\n1 2 7\n", [weighted("1", "2", 0), weighted("1", "2", 7, id="1")]),
        ("coordinate real general", "1 2 1\r\n1\t1\t1e-1\r\n", [weighted("Row:1", "Column:1", 0.1)]),
        ("array real general", "2 2\n0\n5\n0\n0\n", [weighted("2", "1", 5)]),
    ],
)
def test_an_entry_is_an_edge(header, lines, expected):
    assert edges(matrix(header, lines)) == expected


@pytest.mark.parametrize(
    ("field", "entry", "label", "reason"),
    [
        ("real", "1 2 3,5", "e", r"m\.mtx:4: `1 2 3,5` is not an entry of a `real` matrix"),
        ("integer", "1 2 3.5", "e", "not an entry"),
        ("pattern", "1 2 3", "e", "not an entry"),
        ("real", "0 1 1", "e", "not Matrix Market: Line 4"),
        ("complex", "1 2 3 4", "e", "complex"),
        ("real", "1 2 3", None, "--label"),
    ],
)
def test_a_matrix_that_would_be_misread_is_refused(field, entry, label, reason):
    with pytest.raises(InputError, match=reason):
        matrix(f"coordinate {field} general", f"2 2 1\n{entry}\n", label)
