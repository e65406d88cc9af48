import gzip
import io
import sys
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from uuid import UUID

import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pytest
import xlsxwriter

from stream_engine.errors import InputError, StreamEngineError

TABLE = pa.table(
    {
        "source": pa.array([1.0, 12345678901.0, None]),
        "type": pa.array(["pays"] * 3).dictionary_encode(),
        "target": pa.array([" NULL", "007", "c"], pa.large_string()),
        "time": pa.array([datetime(2026, 3, day, tzinfo=UTC) for day in (2, 1, 3)], pa.timestamp("ns", "Asia/Tokyo")),
        "amount": [Decimal("1.234"), None, None],
        "rate": [float("nan"), 0.1, 1.0],
        "zip": ["12345", "", None],
        "paid": [True, None, False],
        "due": [date(1970, 1, 2), None, None],
        "took": [None, timedelta(seconds=1.5), None],
    }
)
UPDATES = [
    {"src": "12345678901", "label": "pays", "dst": "007", "t": "2026-03-01T00:00:00Z"}
    | {"attrs": {"rate": 0.1, "zip": "", "took": 1.5}},
    {"src": "1", "label": "pays", "dst": " NULL", "t": "2026-03-02T00:00:00Z"}
    | {"attrs": {"amount": 1.234, "zip": "12345", "paid": True, "due": "1970-01-02"}},
]


def saved(write, table=TABLE):
    write(table, file := io.BytesIO())
    return file.getvalue()


def write_stream(table, file):
    with pa.ipc.new_stream(file, table.schema) as writer:
        writer.write_table(table, max_chunksize=1)


@pytest.mark.parametrize("write", [pyarrow.parquet.write_table, pyarrow.feather.write_feather, write_stream])
def test_typed_files_are_taken_exactly(read, write):
    assert read(saved(write)) == read(gzip.compress(saved(write))) == UPDATES
    assert "1 row has no value for an end" in read.warnings
    assert read(saved(write, TABLE.slice(0, 0))) == []
    with pytest.raises(InputError, match="damaged or cut short"):
        read(saved(write)[:-30])


def test_the_rules_still_say_what_a_typed_column_holds(read):
    updates = read(saved(write_stream, TABLE.slice(0, 1)), kinds={"zip": "number", "due": "number", "amount": "text"})
    assert updates[0]["attrs"] == {"amount": "1.234", "zip": 12345, "paid": True, "due": 86400}


def test_nested_and_odd_cells_become_text(read):
    odd = {
        "tags": [[["a"]]],
        "key": pa.array([UUID(int=1).bytes], pa.uuid()),
        "end": pa.array([2**63 - 1], pa.timestamp("us", "Mars/Olympus")),
    }
    (update,) = read(saved(write_stream, pa.table({"node": ["a"], **odd})))
    assert (update["attrs"]["tags"], update["attrs"]["key"]) == ('[["a"]]', str(UUID(int=1)))


def workbook(sheets, **options):
    with xlsxwriter.Workbook(file := io.BytesIO(), {"default_date_format": "dd/mm/yy hh:mm", **options}) as book:
        for title, rows in sheets.items():
            sheet = book.add_worksheet(title)
            for line, row in enumerate(rows):
                sheet.write_row(line, 1, row)
    return file.getvalue()


EDGES = [
    [],
    ["Payments"],
    ["From", "To", "Date", "Time", "amount", "paid"],
    [7, "007 ", date(2026, 3, 4), time(10, 30), 0.1 + 0.2, True],
    [7, None, date(2026, 3, 4), time(11), 1.234, False],
]
EDGE = {"src": "7", "label": "x", "dst": "007", "t": "2026-03-04T10:30:00Z", "attrs": {"amount": 0.3, "paid": True}}


def test_a_sheet_is_a_table_whose_lines_are_its_rows(read):
    assert read(workbook({"Payments": EDGES, "Empty": []}), label="x") == [EDGE]
    assert list(read.rejected) == [5]


def test_of_several_sheets_those_with_a_usual_header_are_read(read):
    content = workbook({"Notes": [["Made by", "hand"]], "People": [["id", "age"], [7, 30]], "Payments": EDGES})
    assert read(content, label="x") == [{"node": "7", "attrs": {"age": 30}}, EDGE]
    assert "left out the sheet `Notes`" in read.warnings
    assert read(content, label="x", sheet="Payments") == [EDGE]
    with pytest.raises(InputError, match="Did you mean `People`"):
        read(content, sheet="Peple")
    with pytest.raises(InputError, match=r"sheets `A`, `B`. Choose one with --sheet"):
        read(workbook({"A": [[1, 2]], "B": [[3, 4]]}))


def test_the_numbers_and_dates_of_a_workbook_do_not_depend_on_its_texts(read):
    rows = [
        ["payer", "payee", "t", "n"],
        [1, 2, date(2026, 3, 4), 1.234],
        [1, 2, "5|3|2026", "2,5"],
        [1, 2, "6|3|2026", "0,5"],
    ]
    updates = read(
        workbook({"Notes": [["none"]], "Data": rows}), src="payer", dst="payee", label="x", time_format="%d|%m|%Y"
    )
    assert [(update["t"][:10], update["attrs"]["n"]) for update in updates[:2]] == [
        ("2026-03-04", 1.234),
        ("2026-03-05", 2.5),
    ]


def test_a_missing_extra_is_named(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(StreamEngineError, match=r"needs the `xlsx` extra"):
        read(workbook({"Payments": EDGES}))
