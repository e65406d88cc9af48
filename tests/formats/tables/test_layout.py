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
    "the flag beats a label column": ("src,type,dst\na,y,b", {"label": "x"}, EDGE | {"attrs": {"type": "y"}}),
    "names with spaces": ("a 1\tx\tb 2", {}, EDGE | {"src": "a 1", "dst": "b 2"}),
    "ids that start like a name": ("node:1,x,node:2", {}, EDGE | {"src": "node:1", "dst": "node:2"}),
    "a hash tag first": ("#a,x,b", {}, EDGE | {"src": "#a"}),
    "data that looks like names": ("a,x,b\nc,x,d\nsource,x,target", {}, EDGE),
    "columns": ("5,b,skip,a,2", {"columns": "t,dst,_,src,n", "label": "x"}, EVENT | {"attrs": {"n": 2}}),
    "columns over a header": ("who,whom,when\na,b,5", {"columns": "src,dst,t", "label": "x"}, EVENT),
    "columns over a known header": ("src,label,dst\nb,x,a", {"columns": "dst,label,src"}, EDGE),
    "columns meant for another file": ("src,label,dst\na,x,b", {"columns": "src,dst,_,t"}, EDGE),
    "a pair beats a lone name": ("subject,from,to,type\nHi,a,b,x", {}, EDGE | {"attrs": {"subject": "Hi"}}),
    "the product's own names": ("from,to,src,dst,label\n1,2,a,b,x", {}, EDGE | {"attrs": {"from": 1, "to": 2}}),
    "columns by name": (
        "Tx,Kind,From Address,to_address,block\n9,x,a,b,5",
        {"src": "from_address", "dst": "to_address", "time": "block", "id": "tx", "label_column": "Kind"},
        EVENT | {"id": "9"},
    ),
    "columns by number": ("Person.id|Person.id\na|b", {"src": "1", "dst": "2", "label": "x", "header": True}, EDGE),
    "numbers with no header": ("5 b a 7", {"src": "3", "dst": "2", "time": "1", "label": "x"}, EVENT),
    "a header that is said to be one": ("ann,bob\na,b", {"columns": "src,dst", "label": "x", "header": True}, EDGE),
    "a header that is said to be data": ("src,x,dst", {"header": False}, EDGE | {"src": "src", "dst": "dst"}),
    "an attribute with a field's name": ("src,label,dst,attrs.date\na,x,b,1", {}, EDGE | {"attrs": {"date": 1}}),
    "Neo4j's edges": (
        ":START_ID(P),since:int,zip:string,old:IGNORE,:END_ID(P),:TYPE,type\na,05,12,?,b,x,t",
        {},
        EDGE | {"src": "P:a", "dst": "P:b", "attrs": {"since": 5, "zip": "12", "type": "t"}},
    ),
    "Neo4j's nodes": (
        "code:ID(P),from,to,:LABEL\n7,1,2,Person",
        {},
        {"node": "P:7", "label": "Person", "labels": [], "attrs": {"code": "7", "from": 1, "to": 2}},
    ),
    "Neo4j's several labels": (
        ":ID,:LABEL\na,Actor;Director",
        {},
        {"node": "a", "label": "Actor", "labels": ["Director"]},
    ),
    "Neo4j's several labels, where the rules read them as an attribute": (
        ":ID,:LABEL\na,A;B",
        {"kinds": {"labels": "text"}},
        {"node": "a", "label": "A", "labels": ["B"], "attrs": {"labels": "A;B"}},
    ),
    "Gephi's edges": (
        "Source,Target,Type,Id,Label\na,b,Directed,0,x",
        {},
        EDGE | {"id": "0", "attrs": {"Type": "Directed"}},
    ),
    "a header in a comment": ("# made today\n# dst src\nb a", {"label": "x"}, EDGE),
    "a title with from and to": ("From,01.03.2026,To,31.03.2026\nsender,type,receiver,t\na,x,b,5", {}, EVENT),
    "more cells than names": ("u,i,ts,rest\na,b,5,0,0\nc,d,6,0,0", {"columns": "src,dst,t,...", "label": "x"}, EVENT),
    "a title like a header": ("Report ID,42\npayer,payee\na,b", {"src": "payer", "dst": "payee", "label": "x"}, EDGE),
    "a sign of per cent": ("%\tx\tb", {}, EDGE | {"src": "%"}),
    "a step beside a date": (
        "src,label,dst,date,step\na,x,b,2026-01-01,005",
        {"time": "step"},
        EVENT | {"attrs": {"date": "2026-01-01"}},
    ),
    "nodes by name": ("code,age\na,3", {"id": "code:P"}, {"node": "P:a", "label": "P", "attrs": {"age": 3}}),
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
        {"kinds": {"amount": None}},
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
        ("a,b\nc,d", {}, "2 columns and no header.*--columns src,dst --label NAME"),
        ("a,x,b,1,2\na,x,b,1,3", {}, "5 columns and no header.*--columns src,label,dst,t,_"),
        ("1 2 1082040961", {}, "--columns src,dst,t --label NAME"),
        ("ann bob 1082040961", {}, "--columns src,dst,t --label NAME"),
        ("ann bob 0.5", {}, "--columns src,dst,weight --label NAME"),
        ("ann,likes,bob,0.9", {}, "--columns src,label,dst,weight"),
        ("ann,bob,2026-01-01,500", {}, "--columns src,dst,t,_"),
        ("ann,bob,500,2026-01-01\ncy,dee,7,2026-01-02", {}, "--columns src,dst,weight,t"),
        ("payer,payee\nann,bob\ncy,dee", {"label": "x"}, "--header or --no-header"),
        ("id,from_address,to_address\n1,a,b", {}, "--src from_address --dst to_address"),
        ("customer_id,shop,amount\n1,a,5\n1,b,6", {}, "no `src` or `dst`"),
        ("creationDate,Person1Id,Person2Id\n2026-01-01,1,2", {}, "--src Person1Id --dst Person2Id"),
        ("From Bank,Account,To Bank,Account\n1,2,3,4", {}, "--src 2 --dst 4"),
        ("src,dst,rest\na,b,5,0\nc,d,6,0", {"label": "x"}, "3 names, and its rows 4 cells"),
        ("ann,bob,knows\nbob,cy,knows", {}, "3 columns and no header"),
        ("src,label,dst,date,time\na,x,b,2026-01-01,35", {}, "--time date, or --time time"),
        ("a,x,b", {"label": "y"}, "3 columns and no header"),
        ("just\nwords", {}, "one column and no header"),
        ("Chef,Kollege\nann,bob\nbob,cy", {"label": "x"}, "line 1, `Chef,Kollege`, could be.*--header or --no-header"),
        ("sorce,relation,target\na,x,b", {}, "no `src`.* --src sorce"),
        ("hash,from_address,to_address,value\nh,a,b,5", {}, "--src from_address --dst to_address"),
        ("TXN_ID,ACCOUNT_ID,OTHER_ACCOUNT,day\n1,2,3,5", {}, "--src ACCOUNT_ID --dst OTHER_ACCOUNT"),
        ("Person.id|Person.id|since\n1|2|5", {}, "--src 1 --dst 2"),
        ("source,target,from,to\na,b,1,2", {}, "--src source --dst target, or --src from --dst to"),
        ("src,label,dst\na,x,b", {"label_column": "label", "label": "y"}, "Drop --label y"),
        ("a,b\n1,2", {"src": "a", "dst": "a"}, "another flag names too"),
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
        ("src,type,dst\na,y,b", {"label": "x"}, "`type` is an attribute, since --label x is the label"),
        ("src,label,dst,created\na,x,b,2026-01-01", {}, "no time. If `created` holds it, set --time created"),
        ("src,label,dst,tmie\na,x,b,5", {}, "no time. If `tmie` holds it"),
        ("von,nach\nann,bob", {"label": "x"}, "line 1 is read as data"),
        ("src,,label,dst\na,lost,x,b", {}, "column 2 has no name"),
    ],
)
def test_a_doubtful_reading_is_said(read, content, options, warning):
    assert read(content, **options)
    assert warning in read.warnings


def test_a_flag_that_names_no_column_is_an_error(read):
    content = "src,label,dst,created\na,x,b,5"
    with pytest.raises(InputError, match=r"--time craeted: no column has that name. Did you mean `created`"):
        read(content, time="craeted")
    with pytest.raises(InputError, match="--time craeted"):
        read([content, content], time="craeted")


def test_keys_of_different_things_do_not_meet(read):
    ratings, movies, users = "userId,movieId\n1,2\n2,3", "movieId,title\n2,Up", "userId,age\n2,30"
    with pytest.raises(InputError, match="--src userId:User --dst movieId:Movie"):
        read([movies, ratings], label="x")
    for files in ([ratings], [movies, users]):
        with pytest.raises(InputError, match=r"both hold `2`.*--src \w+Id:\w+ --dst \w+Id:\w+; if they are one"):
            read(files, label="x")
    updates = read([movies, users, ratings], label="x", src="userId:User", dst="movieId:Movie")
    assert [update.get("node") or (update["src"], update["dst"]) for update in updates] == [
        "Movie:2", "User:2", ("User:1", "Movie:2"), ("User:2", "Movie:3")
    ]  # fmt: skip
    assert read(ratings, label="x", src="userId", dst="movieId")[0]["dst"] == "2"


def test_a_label_for_edges_does_not_go_unused_in_silence(read):
    with pytest.raises(InputError, match="--label x is for edges, but the tables look like nodes"):
        read("customer_id,shop\n1,a", label="x")
    with pytest.raises(InputError, match="--label x is for edges"):
        read("tx,payer,payee\n1,a,b", label="x", id="tx")
