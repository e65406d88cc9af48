from datetime import date, datetime
from random import Random

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from stream_engine import Engine, InputError

RULES = """
RULE big MATCH (a)-[e:pays]->(b) WHERE e.amount > 5 DEDUCE (a)-[:large]->(b);
RULE often MATCH (a)-[:pays]->(b) WHERE COUNT(e) { (a)-[e:pays]->(b) } >= 3 DEDUCE (a)-[:often]->(b);
RULE back ON (a)-[:pays]->(b) PREDICT (b)-[:pays]->(a) WITHIN [1s, 5s];
"""
LIBRARIES = {"pandas": pd.DataFrame, "polars": pl.DataFrame, "arrow": pa.table}


def summary(records):
    return sorted((record["id"], record["status"]) for record in records)


def rows_of(frame):
    return pa.table(frame).to_pylist()


@pytest.mark.parametrize("library", LIBRARIES)
def test_a_frame_gives_the_records_of_its_messages_as_a_frame(library):
    random, make = Random(1), LIBRARIES[library]
    ours, theirs = Engine(RULES, time_unit="s"), Engine(RULES, time_unit="s")
    for start in (0, 40):
        rows = [(random.randrange(4), random.randrange(4), t, random.random() * 6) for t in range(start, start + 40)]
        frame = make(dict(zip(("payer", "payee", "ts", "amount"), zip(*reversed(rows), strict=True), strict=True)))
        records = ours.apply(frame, src="payer", dst="payee", label="pays")
        expected = theirs.apply(
            {"src": a, "label": "pays", "dst": b, "t": t, "attrs": {"amount": n}} for a, b, t, n in rows
        )
        assert type(records) is type(frame)
        assert summary(rows_of(records)) == summary(expected) != []
    assert summary(rows_of(ours.current(output=library))) == summary(theirs.current())
    assert summary(rows_of(ours.finish(output=library))) == summary(theirs.finish()) != []


def test_rows_that_differ_stay_apart_from_one_frame_to_the_next():
    engine = Engine(RULES)
    for amount in (1, 2, 2, 3):
        frame = pd.DataFrame({"from": ["a"], "to": ["b"], "date": pd.to_datetime(["2026-03-04"]), "amount": [amount]})
        records = engine.apply(frame, label="pays", output="dicts")
    assert [record["rule"] for record in records] == ["often"]
    assert engine.query("MATCH ()-[e:pays]->() RETURN COUNT(*) AS n")["rows"] == [{"n": 3}]


def test_what_pandas_makes_of_gaps_categories_and_an_index():
    engine = Engine("")
    nodes = pd.DataFrame({"id": [1, 2], "label": pd.Categorical(["P", None]), "age": pd.array([3, None], "Int64")})
    assert engine.apply(nodes.set_index("id")).empty
    engine.apply(pd.DataFrame({"src": [2, 1], "dst": [1, None]}, index=[7, 3]), label="x")
    assert engine.query("MATCH (a)-[:x]->(b:P) WHERE b.age = 3")["rows"] == [{"a": "2", "b": "1"}]


def test_a_bad_row_is_rejected_with_its_index():
    frame = pl.DataFrame(
        {"src": ["a", "", "c", "d"], "dst": "b", "amount": ["9", "9", "many", "9"], "graph": [None] * 3 + ["g"]}
    )
    records = Engine(RULES).apply(frame, label="pays", output="dicts")
    assert [record.get("source", record["kind"]) for record in records] == [
        {"index": 1}, {"index": 2}, {"index": 3}, "association"
    ]  # fmt: skip
    assert "`many`" in records[1]["reason"]


@pytest.mark.parametrize(
    ("frame", "settings", "reason"),
    [
        (pd.DataFrame({"payer": ["a"], "payee": ["b"]}), {}, "src='payer' dst='payee'"),
        (pd.DataFrame({"src": ["a"], "dst": ["b"]}), {}, "label='NAME'"),
        (pd.DataFrame({"src": ["a", 1], "dst": "b"}), {}, "the column `src` cannot be read"),
        (pd.DataFrame({"src": ["a"], "dst": ["b"]}), {"label": "x", "time": "when"}, "time='when': no column"),
        (pd.DataFrame({"src": ["a"], "dst": ["b"]}), {"lable": "x"}, "`lable`"),
        (pd.DataFrame({"src": ["a"], "dst": ["b"]}), {"label": "x", "output": "csv"}, "`output`"),
        (pd.DataFrame({"src": "a", "dst": "b", "t": [date(2020, 1, 1), datetime(2020, 1, 1, 5)]}), {}, "mixes dates"),
        (pl.DataFrame({"src": pl.Series([object()], dtype=pl.Object), "dst": ["b"]}), {}, "Python objects"),
        (pl.LazyFrame({"src": ["a"]}), {}, "collect"),
        ([{"src": "a", "dst": "b"}], {"label": "x"}, "only for a data frame"),
    ],
)
def test_a_slip_is_named_and_changes_nothing(frame, settings, reason):
    engine = Engine("")
    with pytest.raises(InputError, match=reason):
        engine.apply(frame, **settings)
    assert not engine.query("MATCH (a)")["rows"]
