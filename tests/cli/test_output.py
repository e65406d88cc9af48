import csv
import io
import json
import shlex
import sys
from datetime import UTC, datetime
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from stream_engine.cli import main
from stream_engine.formats.output import writers
from tests.engines import edge

RULES = """
RULE back MATCH (a)-[:follows]->(b) DEDUCE (b)-[:reaches]->(a);
RULE owes MATCH (a)-[e:owes]->() DEDUCE a.debt = e.sum;
RULE reply ON (a)-[:writes]->(b) PREDICT (b)-[:writes]->(a) WITHIN [1s, 10s] CONFIDENCE 0.5;
"""
RUN = "run --rules r.rules in.jsonl"


@pytest.fixture
def command(tmp_path, monkeypatch, capsysbinary):
    """Runs a command line on some updates, and gives its standard output, or its error if it is to fail."""
    monkeypatch.chdir(tmp_path)
    Path("r.rules").write_text(RULES)

    def run(line, *updates, code=0, terminal=False):
        Path("in.jsonl").write_text("".join(json.dumps(update) + "\n" for update in updates))
        monkeypatch.setattr(sys.stdout, "isatty", lambda: terminal)
        assert main(shlex.split(line)) == code
        out, err = capsysbinary.readouterr()
        return err.decode() if code == 2 else out

    return run


def rows_of(data):
    return list(csv.DictReader(io.StringIO(data.decode(), newline="")))


def test_batches_and_rejections_make_one_table(command, monkeypatch):
    monkeypatch.setattr(writers, "ROW_GROUP_SIZE", 3)
    updates = [
        edge("a", "follows", "b"),
        {"src": "a"},
        edge("a", "writes", "b", 5),
        edge("c", "follows", "d", graph="g"),
    ]
    line = f"{RUN} --batch-size 1 --finish"
    lines = command(line, *updates, code=1)
    wanted = [(record["kind"], record.get("id")) for record in map(json.loads, lines.splitlines())]
    assert len(wanted) == 5
    for form in ("jsonl", "csv", "parquet"):
        assert command(f"{line} --output out.{form}", *updates, code=1) == b""
        assert Path(f"out.{form}").read_bytes() == command(f"{line} --output {form}", *updates, code=1)
    assert Path("out.jsonl").read_bytes() == lines
    assert [(row["kind"], row["id"] or None) for row in rows_of(Path("out.csv").read_bytes())] == wanted
    assert [(row["kind"], row["id"]) for row in pq.read_table("out.parquet").to_pylist()] == wanted


def test_no_input_still_gives_the_columns(command):
    assert command(f"{RUN} --output csv").startswith(b'"kind","status",')
    command(f"{RUN} --output out.parquet")
    assert "match_b" in pq.read_table("out.parquet").column_names


def test_text_stays_text_in_a_spreadsheet(command):
    names = ["=1+1", "+44", "-5", "@x", "\tx", "\rx"]
    updates = [edge(name, "follows", 'a=b,"c"\n') for name in names]
    updates += [edge(node, "owes", "bank", attrs={"sum": value}) for node, value in [("n", -5), ("t", "-5")]]
    rows = rows_of(command(f"{RUN} --output csv", *updates))
    assert [(row["src"], row["dst"], row["match_a"]) for row in rows if row["src"]] == [
        ('a=b,"c"\n', f"'{name}", f"'{name}") for name in names
    ]
    assert {row["node"]: row["value"] for row in rows if row["node"]} == {"n": "-5", "t": "'-5"}
    command(f"{RUN} --output out.parquet", *updates)
    assert pq.read_table("out.parquet")["dst"].drop_null().to_pylist() == names

    row = rows_of(command("query 'MATCH (`=x`)-[e:owes]->()' in.jsonl --output csv", updates[-2]))[0]
    assert (row["'=x"], row["e_attrs_sum"]) == ("n", "-5")


def test_only_a_named_file_that_needs_it_has_a_byte_order_mark(command):
    updates, line = [edge("a", "follows", "b"), edge("Łukasz", "follows", "b")], f"{RUN} --batch-size 1 --output"
    command(f"{line} out.csv", *updates)
    assert Path("out.csv").read_bytes() == b"\xef\xbb\xbf" + command(f"{line} csv", *updates)
    command(f"{line} out.csv", updates[0])
    assert Path("out.csv").read_bytes().isascii()


def test_a_terminal_gets_a_table_that_data_cannot_control(command):
    updates = [
        edge("\x1b[2J[red]\n\u202e", "follows", "東京"),
        edge("a", "writes", "b", 5),
        edge("b", "writes", "c", 1),
    ]
    shown = command(f"{RUN} --batch-size 2 --time-unit s", *updates, terminal=True).decode()
    assert shown.splitlines()[:4] == [
        "batch  status   rule   fact                                  at  details",
        r"1      deduced  back   東京 -reaches-> \x1b[2J[red]\n\u202e      a=\x1b[2J[red]\n\u202e, b=東京",
        "1      open     reply  b -writes-> a                         5   until 15; confidence 0.5; a=a, b=b",
        "2      late            b -writes-> c t=1                         watermark 5",
    ]
    assert command(f"{RUN} --output jsonl", *updates, terminal=True) == command(RUN, *updates)
    assert "cannot show Parquet" in command(f"{RUN} --output parquet", terminal=True, code=2)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{RUN} --output ./in.jsonl", "is also an input"),
        (f"{RUN} old.csv --output link.csv", "is also an input"),
        ("run --rules r.rules - --output old.csv", "is also an input"),
        (f"{RUN} --output nowhere/out.csv", "there is no folder nowhere"),
        (f"{RUN} --output parqet", "Did you mean `parquet`?"),
        (f"{RUN} --output out.xlsx", "a file that ends in .jsonl, .csv or .parquet"),
        ("run --rules missing.rules in.jsonl --output old.csv", "missing.rules"),
        ("run --rules r.rules missing.jsonl --output old.csv", "missing.jsonl"),
        ("query 'MATCH (' in.jsonl --output old.csv", ""),
        ("tail predictions --output old.csv", "`tail` writes jsonl or table"),
    ],
)
def test_a_slip_costs_no_file(command, monkeypatch, line, message):
    Path("old.csv").write_text("a,follows,b")
    Path("link.csv").symlink_to("old.csv")
    with Path("old.csv").open() as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        assert message in command(line, code=2)
    assert Path("old.csv").read_text() == "a,follows,b"


def test_a_run_that_fails_leaves_what_it_wrote(command):
    updates = [edge("a", "follows", "b"), [edge("c", "follows", "d"), edge("e", "follows", "f")]]
    command(f"{RUN} --batch-size 1 --max-results 1 --output out.parquet", *updates, code=2)
    assert pq.read_table("out.parquet")["src"].to_pylist() == ["b"]


@pytest.mark.parametrize("value", ["json", "text"])
def test_the_values_that_explain_takes_change_nothing(command, monkeypatch, value):
    wanted = command(RUN, edge("a", "follows", "b"))
    monkeypatch.setenv("STREAM_ENGINE_OUTPUT", value)
    assert command(RUN, edge("a", "follows", "b")) == wanted


def test_a_query_keeps_the_types_of_its_cells(command):
    attrs = [{"n": 1, "mixed": 1, "wide": 2**63 - 1}, {"n": 2.5, "mixed": "1", "wide": 0.5}]
    updates = [edge("a", "p", "b", 60, attrs=attrs[0]), edge("c", "p", "d", attrs=attrs[1])]
    command("query 'MATCH (e_src)-[e:p]->()' in.jsonl --output out.parquet", *updates)
    assert pq.read_table("out.parquet").sort_by("e_src").drop_columns(["e_label", "e_dst"]).to_pydict() == {
        "e_src": ["a", "c"],
        "e_src_": ["a", "c"],
        "e_t": [datetime(1970, 1, 1, 0, 1, tzinfo=UTC), None],
        "e_attrs_n": [1, 2.5],
        "e_attrs_mixed": ["1", '"1"'],
        "e_attrs_wide": [str(2**63 - 1), "0.5"],
    }
    assert command("query 'MATCH (x)-[:none]->(y)' in.jsonl --output csv", *updates) == b'"x","y"\n'
    shown = command("query 'MATCH ()-[:p]->() RETURN COUNT(*) AS n' in.jsonl", *updates, terminal=True)
    assert shown == b"n\n2\n"


def test_forecasts_and_similar_nodes_are_rows(command):
    updates = [edge("a", "writes", "b", 5), edge("c", "writes", "b", 6)]
    line = "forecast --rules r.rules in.jsonl --node b"
    candidates = json.loads(command(line, *updates))["candidates"]
    command(f"{line} --output out.parquet", *updates)
    rows = pq.read_table("out.parquet").to_pylist()
    assert [(row["dst"], row["score"], row["low"], json.loads(row["rules"])) for row in rows] == [
        (one["fact"]["dst"], one["score"], one["probability"] and one["probability"]["low"], one["rules"])
        for one in candidates
    ]
    assert rows[0]["low"] > 0
    header, *shown = command(line, *updates, terminal=True).decode().splitlines()
    assert (header.split(), len(shown)) == (["fact", "score", "probability", "rules"], len(rows))

    similar = "similar in.jsonl --node a --path writes/^writes --output csv"
    assert rows_of(command(similar, *updates)) == [{"node": "c", "score": "1"}]
