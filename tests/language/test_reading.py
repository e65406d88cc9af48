"""Rule files as people save them."""

import pytest

from stream_engine.errors import InputError, RuleError
from stream_engine.language.parser import parse_rules
from stream_engine.language.reading import read_rules

TEXT = "// Cafés\nRULE r\n\tMATCH\xa0(x:Café)\n  DEDUCE x.kind = 'thé';\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [(mark, encoding) for mark in ("", "\ufeff") for encoding in ("utf-8", "utf-16-le", "utf-16-be")]
    + [("\ufeff", "utf-32-le"), ("\ufeff", "utf-32-be")],
)
def test_encodings_and_line_ends(tmp_path, mark, encoding, line_end):
    path = tmp_path / "shop.rules"
    path.write_bytes((mark + TEXT.replace("\n", line_end)).encode(encoding))
    rules = read_rules(path)
    assert rules == parse_rules(TEXT)
    assert (rules.source, rules.rules[0].heads[0].place) == (str(path), (4, 10))


def test_a_code_page_is_not_guessed(tmp_path):
    path = tmp_path / "shop.rules"
    path.write_bytes("KEEP :a FOR 1d;\r\nKEEP :thé FOR 1d;".encode("cp1252"))
    with pytest.raises(RuleError, match=r"shop.rules:2:9: The byte 0xE9 .* Save the file as UTF-8"):
        read_rules(path)


@pytest.mark.parametrize("name", ["missing.rules", "."])
def test_a_path_that_is_no_file(tmp_path, name):
    with pytest.raises(InputError, match="Check the path"):
        read_rules(tmp_path / name)
