import bz2
import csv
import gzip
import io
import lzma
import unicodedata
from random import Random

import pytest

from stream_engine.errors import InputError
from stream_engine.formats.files import opening
from stream_engine.formats.tables import delimited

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
    "accents apart": unicodedata.normalize("NFD", CLEAN),
    "no-break space": CLEAN.replace("au lait", "au\xa0lait"),
    "padding": CLEAN.replace("plain", "plain\0\0"),
    "the end of PostgreSQL and of DOS": CLEAN + "\\.\n\x1a",
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "gzip": gzip.compress(CLEAN.encode("utf-16"), mtime=0),
    "bzip2": bz2.compress(CLEAN.encode(), 1),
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
    "every cell quoted": "".join('"{}"\n'.format('","'.join(row)) for row in csv.reader(CLEAN.splitlines())),
    "a comment between rows": CLEAN.replace("\n007", "\n# checked\n007"),
    "newest first": "".join(CLEAN.splitlines(keepends=True)[line] for line in (0, 2, 1)),
    "header again": CLEAN + CLEAN.partition("\n")[0],
}


@pytest.mark.parametrize("variant", SAME)
def test_a_file_as_people_save_it_reads_like_the_clean_one(read, variant):
    assert repr(read(SAME[variant])) == repr(UPDATES)
    assert not read.rejected


def test_a_clean_file_gets_no_warning_and_a_title_gets_one(read):
    read(CLEAN)
    assert not read.warnings
    read(SAME["title"])
    assert "up to line 3" in read.warnings


@pytest.mark.parametrize(
    ("name", "encoding"), [("Zoë", "cp1252"), ("Łukasz", "cp1250"), ("Юля", "cp1251"), ("山田", "shift_jis")]
)
def test_a_code_page_must_be_named(read, name, encoding):
    content = f"src,label,dst\na,x,b\n{name},x,b".encode(encoding)
    with pytest.raises(InputError, match=r"data:3: .*--encoding"):
        read(content)
    assert read(content, encoding=encoding)[1]["src"] == name


def test_an_encoding_must_be_one_and_a_mark_beats_it(read):
    for encoding in ("klingon", "base64"):
        with pytest.raises(InputError, match="not an encoding"):
            read(CLEAN, encoding=encoding)
    assert read(SAME["UTF-16"], encoding="cp1252") == UPDATES


def test_any_delimiter_can_be_named(read):
    assert read(with_delimiter("%"), delimiter="%") == UPDATES


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (b"PK\x03\x04\x14\0", "not a workbook"),
        (bytes(range(32)) * 9 + bytes(99), "not text"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cut short"),
        (CLEAN.encode("utf-16")[:-1], "not utf-16"),
        (b"a," * 3_000_000, "at most 1,000,000 characters"),
        (b"<?xml version='1.0'?>\n<gexf/>", "XML"),
        (b"<http://a> <http://b> <http://c> .\n", r"RDF.*\.nt"),
        (b"%%MatrixMarket matrix coordinate pattern general\n2 2 1\n1 2\n", r"\.mtx"),
        (b"*Vertices 2\n1 a\n2 b\n", "Pajek"),
        (b"graph [\n  node [\n", "GML"),
        (b"PAR1\x15\0\0\0", "Parquet file is damaged"),
        (b"a," * 2001, "2,001 columns, and the limit is 2,000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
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


@pytest.mark.parametrize("seed", range(6))
def test_cells_and_lines_do_not_depend_on_where_blocks_end(read, monkeypatch, seed):
    random, text, expected, bad_lines = Random(seed), io.StringIO(), [], []
    delimiter, quoting = ",;\t"[seed % 3], [csv.QUOTE_MINIMAL, csv.QUOTE_ALL][seed % 2]
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator="\n")
    writer.writerow(["src", "label", "dst", "note"])
    for number in range(150):
        note = random.choice(["plain"] * 20 + ['say "é"', "a,b;c\td", "two\n\nlines", "\\", ""])
        if random.random() < 0.03:
            bad_lines.append(text.getvalue().count("\n") + 1)
            writer.writerow(random.choice([["a", "x"], ["", "x", "b", note], ["a", "x", "b", note, "more"]]))
        writer.writerow([f"n{number}", "x", "b", note])
        expected.append({"src": f"n{number}", "label": "x", "dst": "b"} | ({"attrs": {"note": note}} if note else {}))
    monkeypatch.setattr(delimited, "BLOCK_CHARS", 100)
    monkeypatch.setattr(opening, "CHUNK_BYTES", 100)
    assert read(text.getvalue()) == expected
    assert list(read.rejected) == bad_lines


@pytest.mark.parametrize("content", ["", "\n\n", "src,label,dst\n", "# nothing yet\n", ",,\n"])
def test_a_file_with_no_rows_has_no_updates(read, content):
    assert read(content) == []


def test_a_row_that_could_be_a_comment_is_rejected(read):
    assert len(read('src,dst\n% share,b\nc,d\n# note, more\n"# 5",e', label="x")) == 2
    assert list(read.rejected) == [2, 4]


def test_a_row_that_starts_like_the_header_is_data(read):
    assert len(read("id,name\nde,Germany\nid,Indonesia\nid,name", kinds={}, only_kinds=True)) == 2
