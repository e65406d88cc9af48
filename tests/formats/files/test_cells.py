import pytest

from stream_engine.errors import InputError
from stream_engine.formats.files import tables
from stream_engine.formats.messages.times import TimeFormat


def column(read, name, cells, delimiter="\t", **options):
    rows = [["src", "label", "dst", name], *(["a", "x", "b", cell] for cell in cells)]
    updates = read("\n".join(map(delimiter.join, rows)), **options)
    return [update.get("t") if name == "t" else update.get("attrs", {}).get(name) for update in updates]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1", "1.0", "-.5", "1e3", "+2", "0"], [1, 1.0, -0.5, 1000.0, 2, 0]),
        (["1,234", "1,234.5"], [1234, 1234.5]),
        (["1,234", "0,5", "1.000"], [1.234, 0.5, 1000]),
        (["1.234"], [1.234]),
        (["1\u202f234,5", "1'000"], [1234.5, 1000]),
        (["\u22125", "(5)", "5-", "\uff15"], [-5, -5, -5, 5]),
        (["02134", "94105"], ["02134", "94105"]),
        (["+442079460000", "5"], ["+442079460000", "5"]),
        (["1984", "Up", "Heat"], ["1984", "Up", "Heat"]),
        (["NA", "DE"], ["NA", "DE"]),
        (["1", "2", "3", "n/a", "#DIV/0!", "NaN", "", "1e999", "5²"], [1, 2, 3, None, None, None, None, "1e999", "5²"]),
        (["1", str(2**63)], [1, str(2**63)]),
        (["True", "FALSE", "null"], [True, False, None]),
    ],
)
def test_values(read, cells, values):
    assert repr(column(read, "n", cells)) == repr(values)


@pytest.mark.parametrize(
    ("cell", "delimiter", "point", "comma"), [("1,234", "\t", 1234, 1.234), ("1.234", ";", 1.234, 1234)]
)
def test_a_number_with_two_readings_needs_the_flag(read, cell, delimiter, point, comma):
    with pytest.raises(InputError, match=rf"data:2: `{cell}` in the column `n` .*--decimal"):
        column(read, "n", [cell], delimiter)
    assert column(read, "n", [cell], delimiter, decimal="point") == [point]
    assert column(read, "n", [cell], delimiter, decimal="comma") == [comma]


def test_another_column_may_show_the_decimal_mark(read):
    assert read("src;label;dst;n;m\na;x;b;1.234;0,5")[0]["attrs"] == {"n": 1234, "m": 0.5}


def test_a_cell_unlike_its_column_is_said_once(read, monkeypatch):
    monkeypatch.setattr(tables, "SAMPLE_ROWS", 3)
    assert column(read, "n", ["1", "2", "007", "about 3"]) == [1, 2, "007", "about 3"]
    assert read.warnings.endswith("data:4: `007` in the column `n` is not a number like the rest, and stays text.")
    assert column(read, "n", ["12 kg", "$5"]) == ["12 kg", "$5"]
    assert "has a unit" in read.warnings


@pytest.mark.parametrize(
    "cell",
    [
        *("2026-03-15 14:30", "2026/3/15 2:30 PM", "15/03/2026 14:30:00", "3/15/2026 2:30:00 p.m.", "15.03.26 14.30"),
        *("15-Mar-2026 14:30", "15 March 2026 at 14:30", "March 15th, 2026, 2:30pm", "2026年3月15日 14:30"),
        *("Sun, 15 Mar 2026 15:30:00 +0100", "Sun Mar 15 14:30:00 UTC 2026", "15/Mar/2026:09:30:00 -0500"),
        *("2026-03-15 14:30:00 UTC", "2026-03-15 16:30:00+02", "2026-03-15 14:30:00,000", "20260315T143000Z"),
        *(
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
    ["soon", "31/02/2026", "2026-02-30", "15 Smarch 2026", "2026-03-15 14:30 CET", "9" * 5000],
    ids=lambda cell: cell[:20],
)
def test_a_bad_time_rejects_its_row(read, cell):
    assert len(column(read, "t", ["2026-01-01", cell])) == 1
    assert list(read.rejected) == [3]
