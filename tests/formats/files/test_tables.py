import bz2
import gzip
import lzma
import unicodedata

import pytest

from stream_engine.errors import InputError
from stream_engine.formats.files import text

CLEAN = """\
source,relation,target,time,amount,note,paid
Zoë,pays,007,2026-03-04T10:00:00Z,1234.5,"café, au lait",true
007,pays,Müller,2026-03-15T11:30:00Z,-12,plain,false
"""
UPDATES = [
    {"src": "Zoë", "label": "pays", "dst": "007", "t": "2026-03-04T10:00:00Z"}
    | {"attrs": {"amount": 1234.5, "note": "café, au lait", "paid": True}},
    {"src": "007", "label": "pays", "dst": "Müller", "t": "2026-03-15T11:30:00Z"}
    | {"attrs": {"amount": -12, "note": "plain", "paid": False}},
]


def with_delimiter(delimiter):
    return CLEAN.replace(",", delimiter).replace(f"café{delimiter}", "café,")


SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "one stray byte": CLEAN.encode().replace("ü".encode(), b"\xfc"),
    "accents apart": unicodedata.normalize("NFD", CLEAN),
    "no-break space": CLEAN.replace("au lait", "au\xa0lait"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "gzip": gzip.compress(CLEAN.encode("utf-16"), mtime=0),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "tabs": with_delimiter("\t"),
    "bars": with_delimiter("|"),
    "spaces": with_delimiter("  "),
    "spaces after commas": with_delimiter(", "),
    "German": with_delimiter(";").replace("1234.5", "1.234,5").replace("2026-03-04T10:00:00Z", "04.03.2026 10:00"),
    "Excel's hint": "sep=;\n" + with_delimiter(";"),
    "title": "Payments, March\n\nExported by:,ada\n" + CLEAN,
    "group names": "who,who,who,when,what,what,what\n" + CLEAN,
    "comments": "# Payments\n% of March\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n  \n,,,,,,\n"),
    "empty last column": CLEAN.replace("\n", ",\n"),
    "other case": CLEAN.replace("source,relation,target,time", "FROM, Type ,To,TimeStamp").replace("true", "TRUE"),
    "header again": CLEAN + CLEAN.partition("\n")[0],
}


@pytest.mark.parametrize("variant", SAME)
@pytest.mark.parametrize("chunk_bytes", [3, text.CHUNK_BYTES])
def test_a_file_as_people_save_it_reads_like_the_clean_one(read, monkeypatch, variant, chunk_bytes):
    monkeypatch.setattr(text, "CHUNK_BYTES", chunk_bytes)
    assert repr(read(SAME[variant])) == repr(UPDATES)
    assert not read.rejected


def test_a_clean_file_gets_no_warning_and_a_guess_gets_one(read):
    read(CLEAN)
    assert not read.warnings
    read(SAME["cp1252"])
    assert read.warnings.count("data:2: not UTF-8, so read as cp1252") == 1
    read(SAME["title"])
    assert "up to line 3" in read.warnings


def test_another_code_page_must_be_named(read):
    content = ("src,label,dst\n" + "Юля,жди,Людмил").encode("cp1251")
    with pytest.raises(InputError, match=r"data:2: .*--encoding"):
        read(content)
    assert read(content, encoding="cp1251") == [{"src": "Юля", "label": "жди", "dst": "Людмил"}]
    for encoding in ("klingon", "base64"):
        with pytest.raises(InputError, match="not an encoding"):
            read(content, encoding=encoding)


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (b"PK\x03\x04\x14\0", "spreadsheet"),
        (bytes(range(32)) * 9 + bytes(99), "not text"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cut short"),
        (CLEAN.encode("utf-16")[:-1], "not utf-16"),
        (b"a," * text.MAX_ROW_CHARS, "data:1: .*at most 1,000,000 characters"),
        (b"a," * 2001, "2,001 columns, and the limit is 2,000"),
    ],
    ids=["zip", "binary", "torn gzip", "torn UTF-16", "long line", "many columns"],
)
def test_what_is_no_table_is_refused(read, content, reason):
    with pytest.raises(InputError, match=reason):
        read(content)


def test_bad_rows_are_rejected_by_line_and_the_rest_is_read(read):
    updates = read(
        'src,label,dst,t,note\na,x,b,1,"two\nlines"\nb,x,c,2,"open\nc,x,d\nd,x,e,4,1,5\ne,x,f,5\nf,x,,6,"q"\n'
    )
    assert [(update["src"], update.get("attrs")) for update in updates] == [("a", {"note": "two\nlines"}), ("e", None)]
    assert list(read.rejected) == [4, 5, 6, 8]
    assert "not closed" in read.rejected[4]
    assert "has 3 cells, and the table 5" in read.rejected[5]
    assert "`dst` is empty" in read.rejected[8]


def test_a_stray_quote_between_tabs_is_a_character(read):
    updates = read('"Weird" Al\tsings\tx y\n"a\tsings\tb\nc\tsings\t12"\n')
    assert [(update["src"], update["dst"]) for update in updates] == [('"Weird" Al', "x y"), ('"a', "b"), ("c", '12"')]


def test_an_empty_time_is_timeless_with_a_warning(read):
    assert "t" not in read("src,label,dst,t\na,x,b,\nb,x,c,1\n")[0]
    assert "data:2: the time is empty" in read.warnings


@pytest.mark.parametrize("content", ["", "\n\n", "src,label,dst\n", "# nothing yet\n", ",,\n"])
def test_a_file_with_no_rows_has_no_updates(read, content):
    assert read(content) == []
