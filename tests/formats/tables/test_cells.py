import pytest

from stream_engine.errors import InputError
from stream_engine.formats.files import opening
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.formats.tables import delimited


def column(read, name, cells, delimiter="\t", **options):
    rows = [["src", "label", "dst", name], *([f"a{row}", "x", "b", cell] for row, cell in enumerate(cells))]
    updates = sorted(read("\n".join(map(delimiter.join, rows)), **options), key=lambda update: int(update["src"][1:]))
    return [update.get("t") if name == "t" else update.get("attrs", {}).get(name) for update in updates]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1", "1.0", "-.5", "1e3", "+2", "0"], [1, 1.0, -0.5, 1000.0, 2, 0]),
        (["1,234", "1,234.5"], [1234, 1234.5]),
        (["1,234", "0,5", "1.000"], [1.234, 0.5, 1000]),
        (["1.234", "0.125"], [1.234, 0.125]),
        (['say \\"=1+1"\x01', "NULL", "\\N", "None"], ['say \\"=1+1"\x01', None, None, "None"]),
        (["1\u202f234,5", "1'000"], [1234.5, 1000]),
        (["\u22125", "(5)", "5-", "\uff15"], [-5, -5, -5, 5]),
        (["$5", "$1,200.50"], [5, 1200.5]),
        (["1,00,000", "0.5"], [100000, 0.5]),
        (["$5", "€5"], ["$5", "€5"]),
        (["02134", "94105"], ["02134", "94105"]),
        (["+442079460000", "5"], ["+442079460000", "5"]),
        (["1984", "Up", "Heat"], ["1984", "Up", "Heat"]),
        (["NA", "DE"], ["NA", "DE"]),
        (["1", "2", "3", "n/a", "#DIV/0!", "NaN", "", "1e999", "5²"], [1, 2, 3, None, None, None, None, "1e999", "5²"]),
        (["1", str(2**63)], ["1", str(2**63)]),
        (["True", "FALSE", "null"], [True, False, None]),
    ],
)
def test_values(read, cells, values):
    assert repr(column(read, "n", cells)) == repr(values)


@pytest.mark.parametrize(
    ("cell", "delimiter", "point", "comma"),
    [("1,234", "\t", 1234, 1.234), ("1.234", ";", 1.234, 1234), ("5.000", "\t", 5.0, 5000)],
)
def test_a_number_with_two_readings_needs_the_flag(read, cell, delimiter, point, comma):
    with pytest.raises(InputError, match=rf"data:2: `{cell}` in the column `n` .*--decimal"):
        column(read, "n", [cell], delimiter)
    assert column(read, "n", [cell], delimiter, decimal="point") == [point]
    assert column(read, "n", [cell], delimiter, decimal="comma") == [comma]


def test_another_column_may_show_the_decimal_mark(read):
    assert read("src;label;dst;n;m\na;x;b;1.234;0,5")[0]["attrs"] == {"n": 1234, "m": 0.5}


def test_a_cell_unlike_its_column_is_said_once(read):
    assert column(read, "n", ["1", "2", "some", "3", "about 3"]) == [1, 2, "some", 3, "about 3"]
    assert read.warnings.endswith("data:4: `some` in the column `n` is not a number like the rest, and stays text.")
    assert column(read, "n", ["12 kg", "5%"]) == ["12 kg", "5%"]
    assert "`12 kg` in the column `n` has a unit" in read.warnings


def test_the_last_row_settles_the_first(read, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_CHARS", 50)
    monkeypatch.setattr(opening, "CHUNK_BYTES", 50)
    assert column(read, "n", ["12"] * 20 + ["007"])[0] == "12"
    assert column(read, "n", ["1,234"] * 20 + ["0,5"])[0] == 1.234
    assert column(read, "t", ["03/04/2026"] * 20 + ["03/14/2026"])[0] == "2026-03-04T00:00:00Z"


def test_thousands_between_commas(read):
    assert column(read, "n", ["1.234", "5"], ",") == [1.234, 5]
    with pytest.raises(InputError, match=r"data:3: `5.000`.* could be 5 or 5000"):
        column(read, "n", ["900", "5.000"], ",")


@pytest.mark.parametrize(
    ("kind", "cells", "values", "rejected"),
    [
        ("number", ["05", "5000", "n/a", "many", "5 kg", "12%"], [5, 5000, None], [5, 6, 7]),
        ("number", ["$5,000.00", "-$3", "($4)", "7", "5 €"], [5000.0, -3, -4, 7], [6]),
        ("number", ["one", "two"], [], [2, 3]),
        ("number", ["1970-01-02", "2 Jan 1970 00:00:00.5", "never"], [86400, 86400.5], [4]),
        ("time", ["19700102", "19700103"], [86400, 172800], []),
        ("time", ["1700000000500", "1970-01-02", "soon"], [1700000000.5, 86400], [4]),
        ("ordered", ["13/01/1970", "02/01/1970"], [12 * 86400, 86400], []),
        ("number", ["25000000000000000000"], [2.5e19], []),
        ("boolean", ["t", "0", "WAHR", "maybe"], [True, False, True], [5]),
        ("ordered", ["900", "05"], [900, 5], []),
        ("ordered", ["b", "a"], ["b", "a"], []),
        ("text", ["12345", "true", "1,234"], ["12345", "true", "1,234"], []),
    ],
)
def test_the_rules_say_what_a_column_holds(read, kind, cells, values, rejected):
    assert repr(column(read, "n", cells, kinds={"n": kind})) == repr(values)
    assert list(read.rejected) == rejected


def test_other_spellings_of_no_value(read):
    assert column(read, "n", ["NULL", "NA", "x"], null=["NA"]) == ["NULL", None, "x"]
    assert read("src,label,dst\na,x,\nb,x,NULL", null=[""]) == [{"src": "b", "label": "x", "dst": "NULL"}]
    assert "1 row has no value for an end" in read.warnings


@pytest.mark.parametrize(
    ("rows", "ends"),
    [
        (["1,2.0", "2,3.00"], [("1", "2"), ("2", "3")]),
        (["1,2", "NA,3"], [("1", "2")]),
        (["NA,DE"], [("NA", "DE")]),
        (["1,2", "1.23457E+15,3"], [("1", "2")]),
        (["ann,2.0", "bob,10"], [("ann", "2"), ("bob", "10")]),
        (["1.5,2.0", "2.0,3.0"], [("1.5", "2.0"), ("2.0", "3.0")]),
    ],
)
def test_ids_with_a_point(read, rows, ends):
    assert [(update["src"], update["dst"]) for update in read("\n".join(["src,dst", *rows]), label="x")] == ends


def test_the_limits_of_messages_hold(read):
    rows = [
        "a" * 1025 + ",x,b,,",
        "é" * 1024 + ",x,b,,",
        "a,x,b,drop,",
        "a,x,b,," + "n" * 65_537,
        "a,,b,,",
    ]
    assert len(read("\n".join(["src,label,dst,op,note", *rows]))) == 1
    assert list(read.rejected) == [2, 4, 5, 6]


@pytest.mark.parametrize(
    "cell",
    [
        *("2026-03-15 14:30", "2026/3/15 2:30 PM", "15/03/2026 14:30:00", "3/15/2026 2:30:00 p.m.", "15.03.26 14.30"),
        *("15-Mar-2026 14:30", "15 March 2026 at 14:30", "March 15th, 2026, 2:30pm", "2026年3月15日 14:30"),
        *("Sun, 15 Mar 2026 15:30:00 +0100", "Sun Mar 15 14:30:00 UTC 2026", "15/Mar/2026:09:30:00 -0500"),
        *("2026-03-15 14:30:00 UTC", "2026-03-15 16:30:00+02", "2026-03-15 14:30:00,000", "20260315T143000Z"),
        *(
            "2026-03-15T15:30+01:00[Europe/Paris]",
            "2026-03-15 14:30:00.000000000 +0000 UTC",
            "2026-03-15T14:30:00.000+0000",
            "2026-W11-7T14:30:00",
            "3/15/26 2:30\u202fPM",
            "202603151430",
            "1773585000000000",
            "1773585000000000000",
            "20260315143000",
            "1773585000",
            "1773585000000",
            "1773585000.0",
            "1,773,585,000",
            "1.773.585.000",
            "1.773585e9",
        ),
    ],
)
def test_spellings_of_one_time(read, cell):
    assert column(read, "t", [cell]) == ["2026-03-15T14:30:00Z"]


def test_midnight_and_noon(read):
    assert column(read, "t", ["1/1/1970 12:00 AM", "1/1/1970 12:00 PM"], times=TimeFormat("h")) == [0, 12]


def test_eight_digits_are_a_date_unless_there_is_a_unit(read):
    assert column(read, "t", ["20260315"]) == ["2026-03-15T00:00:00Z"]
    assert column(read, "t", ["20260315"], times=TimeFormat("s")) == [20260315]


def test_the_order_of_day_and_month_is_evident_or_told(read):
    april, march = "2026-04-03T00:00:00Z", "2026-03-04T00:00:00Z"
    assert column(read, "t", ["03/04/2026", "13/04/2026"])[0] == april
    assert column(read, "t", ["03/04/2026", "03/14/2026"])[0] == march
    assert column(read, "t", ["03/04/2026"], date_order="dmy") == [april]
    assert column(read, "t", ["03/04/26"], date_order="mdy") == [march]
    for cells in (["03/04/2026"], ["26/04/03"], ["13/04/2026", "04/13/2026"]):
        with pytest.raises(InputError, match="--date-order"):
            column(read, "t", cells)


@pytest.mark.parametrize(
    "cell",
    [
        "soon",
        "31/02/2026",
        "2026-02-30",
        "15 Smarch 2026",
        "2026-03-15 14:30 CET",
        "2026-03-15T14:30[Europe/Paris]",
        "2026-03-15 25:00",
        "1e17",
        "9" * 5000,
    ],
    ids=lambda cell: cell[:20],
)
def test_a_bad_time_rejects_its_row(read, cell):
    assert len(column(read, "t", ["2026-01-01", cell])) == 1
    assert list(read.rejected) == [3]


@pytest.mark.parametrize(
    ("cell", "pattern", "time"),
    [
        ("1861", "%Y", "1861-01-01T00"),
        ("930101", "%y%m%d", "1993-01-01T00"),
        ("15032026", "%d%m%Y", "2026-03-15T00"),
        ("202603", "%Y%m", "2026-03-01T00"),
        ("46096.5", "spreadsheet", "2026-03-15T12"),
    ],
)
def test_numbers_that_are_no_seconds_need_a_flag(read, cell, pattern, time):
    with pytest.raises(InputError, match=f"data:2: .*--time-format {pattern} for the first, or --time-unit s"):
        column(read, "t", [cell])
    assert column(read, "t", [cell], time_format=pattern) == [f"{time}:00:00Z"]
    assert column(read, "t", [cell], times=TimeFormat("s")) == [float(cell)]


def test_an_empty_time_is_rejected_where_its_label_has_times(read):
    updates = read("op,src,label,dst,t\n,a,pays,b,\n,a,knows,b,\n,a,pays,b,1\ndelete,a,pays,b,\ntick,,,,\nTick,,,,2")
    assert [(update.get("op"), "t" in update) for update in updates] == [
        (None, False), (None, True), ("delete", False), ("tick", True)
    ]  # fmt: skip
    assert list(read.rejected) == [2, 6]


def test_an_attribute_that_is_a_time_may_be_a_spreadsheets_day(read):
    with pytest.raises(InputError, match="the times in `n`, such as 33000, could be days"):
        column(read, "n", ["33000"], kinds={"n": "time"})
    assert column(read, "n", ["25570"], kinds={"n": "time"}, time_format="spreadsheet") == [86400]
    assert column(read, "n", ["33000"], kinds={"n": "time"}, times=TimeFormat("d")) == [33000]


def test_a_stray_zero_does_not_make_dates_seconds(read):
    assert column(read, "t", ["20260315", "20260316", "0"]) == ["2026-03-15T00:00:00Z", "2026-03-16T00:00:00Z"]
    with pytest.raises(InputError, match="spreadsheet"):
        column(read, "t", ["46096", "0"])


@pytest.mark.parametrize("clock", ["09:30", "0930", "093000", "9.30", "9:30 AM"])
def test_a_date_and_a_time_of_day(read, clock):
    updates = read(f"src,dst,date,time\na,b,2026-03-15,{clock}\nc,d,2026-03-16,24:00", label="x")
    assert ([update["t"] for update in updates], list(read.rejected)) == (["2026-03-15T09:30:00Z"], [3])


def test_dots_put_the_day_first_unless_the_file_shows_otherwise(read):
    assert column(read, "t", ["03.04.2026"]) == ["2026-04-03T00:00:00Z"]
    assert column(read, "t", ["03.04.2026", "03.25.2026"])[0] == "2026-03-04T00:00:00Z"


def test_a_format_of_times_leaves_numbers_alone(read):
    assert column(read, "n", ["2000", "n/a"], kinds={"n": "number"}, time_format="%Y") == [2000, None]
    assert column(read, "t", ["2000"], time_format="%Y%Y") == []


def test_tables_agree_on_an_attribute_that_rules_join_on(read):
    files = ["node,zip\na,01234\nb,12345", "node,zip\nc,12345"]
    with pytest.raises(InputError, match="`zip:string`"):
        read(files, kinds={"zip": None})
    assert read([files[0], files[1].replace("zip", "zip:string")], kinds={"zip": None})[2]["attrs"] == {"zip": "12345"}
