"""Arrays and further labels in tables."""

import io
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq

from stream_engine.formats.sources.sources import parse_sources


def parquet(**columns):
    pq.write_table(pa.table(columns), saved := io.BytesIO())
    return saved.getvalue()


def attrs(updates):
    return [update.get("attrs") for update in updates]


def test_a_list_column_holds_arrays_unless_the_rules_take_it_for_text(read):
    table = parquet(node=["a", "b"], g=[['x"', "1"], []], n=[[1.5, 2], None], d=[[Decimal("0.5")], None])
    assert attrs(read(table)) == [{"g": ['x"', "1"], "n": [1.5, 2], "d": [0.5]}, {"g": []}]
    assert attrs(read(table, kinds={"g": "text"}))[1] == {"g": "[]"}


def test_a_list_that_cannot_be_an_array_is_rejected_if_the_rules_name_it_and_else_stays_text(read):
    table = parquet(node=["a", "b"], n=[[1, None], [2]])
    assert attrs(read(table, kinds={"n": None})) == [{"n": [2]}]
    assert "element 2 of the attribute `n` is null" in read.rejected[1]
    assert attrs(read(table, kinds={})) == [{"n": "[1,null]"}, {"n": [2]}]
    assert "cannot be an array, and stays text" in read.warnings


def test_text_holds_arrays_as_neo4j_writes_them_or_in_json_for_the_rules(read):
    assert attrs(read(":ID,g:string[],n:int[]\na,x;007,1;2\nb,y,")) == [{"g": ["x", "007"], "n": [1, 2]}, {"g": ["y"]}]
    table = 'node,g\na,"[""x"", 1]"\nb,[]\nc,x'
    assert attrs(read(table, kinds={"g": None})) == [{"g": ["x", 1]}, {"g": []}]
    assert "`g` is not an array" in read.rejected[4]
    assert attrs(read(table))[1] == {"g": "[]"}


def test_further_labels_beside_a_table_of_edges(read):
    nodes, edges = ":ID,:LABEL\na,A; B;;C\nb,\nc,A;" + "x" * 2000, "src,label,dst,dst_label\na,x,b,D"
    assert read([nodes, edges]) == [
        {"node": "a", "label": "A", "labels": ["B", "C"]},
        {"node": "b"},
        {"src": "a", "label": "x", "dst": "b", "dst_label": "D"},
    ]
    assert "element 1 of `labels` has 2,000 characters" in read.rejected[4]
    assert read(parquet(**{"node": ["a"], ":LABELS": [["B"]]})) == [{"node": "a", "labels": ["B"]}]


def test_a_source_gives_further_labels_to_events_and_to_rows(read):
    sources = parse_sources('[[source]]\ntopic = "data"\n[[source.node]]\nnode = "{n}"\nlabels = ["U", "{roles}"]')
    expected = [{"node": "a", "labels": ["U", "X", "Y"]}, {"node": "b", "labels": ["U"]}]
    assert read('{"n": "a", "roles": ["X", "Y"]}\n{"n": "b", "roles": null}', sources=sources) == expected
    assert read(parquet(n=["a", "b"], roles=[["X", "Y"], None]), sources=sources) == expected
    assert read('{"n": "a"}', sources=sources) == [{"node": "a"}]


def test_a_row_whose_label_is_no_input_is_rejected(read):
    table = "op,src,label,dst,t\ninsert,a,pays,b,5\ndelete,a,pay,b,5\ntick,,,,9"
    assert len(read(table, inputs=("pays",))) == 2
    assert read.rejected == {3: "the edge label `pay` is not in the `INPUT` of the rules. Did you mean `pays`?"}
