import json
from datetime import UTC, datetime

import polars as pl
import pyarrow as pa
import pytest

from stream_engine.errors import InputError
from stream_engine.formats.messages.decoding import Rejection
from stream_engine.formats.messages.encoding import rejected_record, to_dicts, to_lines
from stream_engine.formats.messages.times import UNIT_NS, TimeFormat
from stream_engine.formats.output.tables import to_table
from stream_engine.language.parser import parse_rules
from tests.engines import edge, engine_for
from tests.properties.cases import apply, decode, generate

REFUND = "RULE refund ON (a)-[:pays]->(b) PREDICT (b)-[:pays]->(a) WITHIN [1s, 1d] CONFIDENCE 0.1;"
REJECTED = [
    rejected_record(Rejection(0, "no `dst`.", '{"src": 1}', "g"), {"file": "a.csv", "line": 3}),
    rejected_record(Rejection(0, "not JSON.", ""), {"index": 0}),
]


def record_of(row, times):
    """The record that a row stands for, by docs/output.md. A null stands for a field that is null or left out."""
    row = {name: cell for name, cell in row.items() if cell is not None}
    if row.pop("value_type", "string") != "string":
        row["value"] = json.loads(row["value"])
    for name in row.keys() & {"values", "source", "input" if row["kind"] == "late" else ""}:
        row[name] = json.loads(row[name])
    for name in row.keys() & {"at", "from", "to", "watermark"} if not times.unit else ():
        row[name] = times.write(round(row[name].timestamp() * 1000))
    if "other_node" in row:
        row["other"] = {"node": row.pop("other_node"), "attr": row.pop("other_attr")}
    parts = ("src", "label", "dst", "node", "attr", "value", "op", "other", "model")
    row["fact"] = {name: row.pop(name) for name in parts if name in row}
    row["match"] = {name.removeprefix("match_"): row.pop(name) for name in [*row] if name.startswith("match_")}
    return without_nulls(row)


def without_nulls(record):
    if "fact" in record:
        record = record | {"fact": {name: (part, type(part)) for name, part in without_nulls(record["fact"]).items()}}
    return {name: value for name, value in record.items() if value is not None and value != {}}


def test_tables_and_lines_hold_what_the_dicts_do():
    seen = set()
    for seed in range(40):
        case = generate(seed, families=("claims",) * (seed > 33))
        times = TimeFormat([None, *UNIT_NS][seed % 8])
        engine, schemas = case.engine(), set()
        for results in [*(apply(engine, batch) for batch in case.batches), engine.current(), engine.finish()]:
            rejected = REJECTED[: seed % 3]
            records, table = to_dicts(results, times), to_table(results, times, rejected)
            assert [record_of(row, times) for row in table.to_pylist()] == [*map(without_nulls, rejected + records)]
            assert [*map(json.loads, b"".join(to_lines(results, times)).splitlines())] == records
            schemas.add(table.schema)
            seen.update((record["kind"], record.get("status"), "values" in record) for record in records)
        assert len(schemas) == 1
    assert len(seen) == 10, "every kind and status, and a conflict"


def test_data_frames_get_their_own_types():
    engine = engine_for(REFUND)
    table = to_table(engine.apply(decode([edge("ada", "pays", "bob", 86_400)])), TimeFormat(), REJECTED[:1])
    frame = table.to_pandas()
    assert frame.loc[1, ["src", "match_a", "confidence"]].tolist() == ["bob", "ada", 0.1]
    assert frame["at"].isna().tolist() == [True, False]
    assert frame.loc[1, "to"] == pl.from_arrow(table)["to"][1] == datetime(1970, 1, 3, tzinfo=UTC)

    empty = to_table(engine.apply(decode([])), TimeFormat())
    assert (len(empty), empty.schema) == (0, table.schema)
    assert list(empty.to_pandas()) == pl.from_arrow(empty).columns == table.column_names


@pytest.mark.parametrize(("unit", "at"), [("ns", 1_700_000_000_123_000_000), ("ms", 1_700_000_000_123)])
def test_small_units_are_exact_integers(unit, at):
    results = engine_for(REFUND).apply(decode([edge("ada", "pays", "bob", 1_700_000_000.123)]))
    assert to_table(results, TimeFormat(unit))["at"] == pa.chunked_array([[at]], pa.int64())


def test_nanoseconds_do_not_wrap_round():
    results = engine_for(REFUND).apply(decode([edge("ada", "pays", "bob", "1500-01-01")]))
    with pytest.raises(InputError, match="1500-01-01T00:00:00Z does not fit"):
        to_table(results, TimeFormat("ns"))


def test_a_change_of_rules_keeps_the_matches_of_the_old_ones():
    engine = engine_for("RULE loop MATCH (x)-[:pays]->(x) DEDUCE FALSE;")
    engine.apply(decode([edge("ada", "pays", "ada")]))
    table = to_table(engine.change_rules(parse_rules(REFUND)), TimeFormat())
    assert table.select(["status", "match_x", "match_a"]).to_pylist() == [
        {"status": "cleared", "match_x": "ada", "match_a": None}
    ]


def test_an_alert_is_a_row_with_its_trigger_as_the_link():
    engine, times = engine_for("RULE r ON (a)-[e:pays]->(b) ALERT {to: b, tags: e.tags} GRACE 0;"), TimeFormat("s")
    engine.apply(decode([{"op": "tick", "t": 9}]))
    results = engine.apply(decode([edge("a", "pays", "b", 1, id="x", attrs={"tags": ["y", 2]})]))
    (_, row), (_, record) = to_table(results, times).to_pylist(), to_dicts(results, times)
    shown = [row[name] for name in ("src", "label", "dst", "at", "trigger_id", "late", "evidence_count")]
    assert shown == ["a", "pays", "b", 1, "x", True, 1]
    assert json.loads(row["values"]) == record["values"] == {"to": "b", "tags": ["y", 2]}
    assert json.loads(row["evidence"]) == record["evidence"]
