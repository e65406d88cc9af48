import pytest

from stream_engine.errors import InputError
from stream_engine.formats.messages.times import TimeFormat

EDGE = {"src": "a", "label": "x", "dst": "b"}
EVENT = EDGE | {"t": 5}

LAYOUTS = {
    "three columns": ("a x b", {}, EDGE),
    "four columns": ("a\tx\tb\t5", {}, EVENT),
    "a constant fifth": ("a\tx\tb\t5\t-1\nc\tx\td\t6\t-1", {}, EVENT),
    "a pair": ("a,b", {"label": "x"}, EDGE),
    "a pair and a time": ("a b 5", {"label": "x"}, EVENT),
    "a label column beats the flag": ("a,x,b", {"label": "y"}, EDGE),
    "names with spaces": ("a 1\tx\tb 2", {}, EDGE | {"src": "a 1", "dst": "b 2"}),
    "ids that start like a name": ("node:1,x,node:2", {}, EDGE | {"src": "node:1", "dst": "node:2"}),
    "a hash tag first": ("#a,x,b", {}, EDGE | {"src": "#a"}),
    "data that looks like names": ("a,x,b\nc,x,d\nsource,x,target", {}, EDGE),
    "columns": ("5,b,skip,a,2", {"columns": "t,dst,_,src,n", "label": "x"}, EVENT | {"attrs": {"n": 2}}),
    "columns over a header": ("who,whom,when\na,b,5", {"columns": "src,dst,t", "label": "x"}, EVENT),
    "columns over a known header": ("src,label,dst\nb,x,a", {"columns": "dst,label,src"}, EDGE),
    "columns meant for another file": ("src,label,dst\na,x,b", {"columns": "src,dst,_,t"}, EDGE),
    "the better name wins": ("subject,from,to,type\nHi,a,b,x", {}, EDGE | {"attrs": {"subject": "Hi"}}),
    "date and time": ("src,label,dst,date,time\na,x,b,1970-01-01,00:00:05", {}, EVENT),
    "every field": (
        "op,graph,id,Source ID,Source Type,rel,target_id\nINSERT,g,007,a,P,x,b",
        {},
        EDGE | {"graph": "g", "id": "007", "src_label": "P"},
    ),
    "two keys": ("userId,movieId,timestamp\na,b,5", {"label": "x"}, EVENT),
    "kinds": (
        "1,1",
        {"columns": "src:User,dst:Movie", "label": "x"},
        {"src": "User:1", "label": "x", "dst": "Movie:1", "src_label": "User", "dst_label": "Movie"},
    ),
    "the rules' spelling": (
        "src,label,dst,AMOUNT,Other\na,x,b,1,2",
        {"attributes": frozenset({"amount"})},
        EDGE | {"attrs": {"amount": 1, "Other": 2}},
    ),
    "nodes": ("ID,Type,age\n007,P,3", {}, {"node": "007", "label": "P", "attrs": {"age": 3}}),
    "nodes with a source and a date": (
        "node,source,date\na,web,2026-01-01",
        {"label": "for edges"},
        {"node": "a", "attrs": {"source": "web", "date": "2026-01-01"}},
    ),
    "nodes by a key": ("movieId,title,genre\n1,Up,Fun", {}, {"node": "1", "attrs": {"title": "Up", "genre": "Fun"}}),
    "nodes of a kind": ("node:Movie,year\n1,2009", {}, {"node": "Movie:1", "label": "Movie", "attrs": {"year": 2009}}),
    "a name table": ("North Korea\t1", {"columns": "name,node"}, {"node": "1", "attrs": {"name": "North Korea"}}),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_first_row_means(read, name):
    content, options, update = LAYOUTS[name]
    assert read(content, times=TimeFormat("s"), **options)[0] == update
    assert not read.rejected


@pytest.mark.parametrize(
    ("content", "options", "reason"),
    [
        ("src dst time\n1 2 3", {}, "--label"),
        ("a,b\nc,d", {}, "2 columns and no header. Give the label with --label"),
        ("a,x,b,1,2\na,x,b,1,3", {}, "5 columns and no header"),
        ("just\nwords", {}, "1 column and no header"),
        ("sorce,relation,target\na,x,b", {}, "no `src`.* Is `sorce` misspelt"),
        ("who,did,whom,when\na,x,b,5", {}, "no `src` or `dst`.*--columns"),
        ("a,x,b,1", {"columns": "src,label,dst"}, "4 columns, and --columns names 3"),
        ("a,x,b", {"columns": "src,label,dst,t"}, "3 columns, and --columns names 4"),
        ("a,x,b", {"columns": "src,label,dts"}, "no `dst`"),
        ("src,label,dst,n,n\na,x,b,1,2", {}, "two columns are called `n`"),
        ("src,label,dst,dst\na,x,b,c", {}, "two columns are called `dst`"),
    ],
)
def test_a_table_that_cannot_be_understood_names_the_remedy(read, content, options, reason):
    with pytest.raises(InputError, match=f"data: .*{reason}"):
        read(content, **options)


@pytest.mark.parametrize(
    ("content", "options", "warning"),
    [
        ("userId,movieId,t\n1,1,5", {"label": "x"}, "--columns src:A,dst:B,t keeps them apart"),
        ("a,x,b,n/a\na,x,b,5", {"columns": "src,label,dst,t"}, "line 1 is taken as a header"),
        ("1 2 1082040961", {}, "If the third column is a time, add --label"),
        ("src,label,dst,created\na,x,b,2026-01-01", {}, "no time. If `created` holds it"),
        ("src,label,dst,tmie\na,x,b,5", {}, "no time. If `tmie` holds it"),
        ("src,,label,dst\na,lost,x,b", {}, "column 2 has no name"),
        ("src,label,dst,date\na,x,b,46085", {}, "spreadsheet's days"),
    ],
)
def test_a_doubtful_reading_is_said(read, content, options, warning):
    assert read(content, **options)
    assert warning in read.warnings
