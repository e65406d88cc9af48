import math
from itertools import pairwise, product

import pytest

from stream_engine.core.matching.functions import FUNCTIONS
from stream_engine.core.store.symbols import FALSE, TRUE, as_key, is_array
from stream_engine.language.functions import FUNCTIONS as SIGNATURES

ARRAY = as_key(["drama", 1.0])
SUNDAY_NIGHT = 1748820600  # 2025-06-01T23:30:00Z
OPERATORS = ("||", "%", "STARTS WITH", "ENDS WITH", "CONTAINS", "=~", "IN")
RESULTS = {
    "%": [(7, 3, 1), (-7, 3, -1), (7, -3, 1), (-7.5, 2, -1.5), (1, 0, None), (2**53 + 1, 2.0, 1), (TRUE, 2, None)],
    "abs": [(-3, 3), (-1.5, 1.5), (-(2**63), None), ("1", None)],
    "floor": [(-1.5, -2), (2**63 - 1, 2**63 - 1), (1e300, 1e300)],
    "ceil": [(-1.5, -1), (1.1, 2), (1e19, 1e19)],
    "round": [
        *[(2.5, 3), (-2.5, -3), (0.49999999999999994, 0), (1e300, 1e300), (2**63 - 1, 2**63 - 1)],
        *[(2.675, 2, 2.68), (1.005, 2.0, 1.01), (1250, -2, 1300), (1.5, 10**18, 1.5), (1.5, -(10**18), 0)],
        *[(1.5, 0.5, None), (2**63 - 1, -1, None), (1.7e308, -308, None)],
    ],
    "sqrt": [(9, 3.0), (-1, None)],
    "ln": [(1, 0.0), (0, None)],
    "log10": [(1000, 3.0), (-1, None)],
    "least": [(None, 2, "a", 1.5, 1.5), ("b", TRUE, "a", "a"), (-math.inf, 1, -math.inf), (TRUE, ARRAY, None, None)],
    "greatest": [(1, "z", 2, 2), (math.inf, 1, math.inf)],
    "coalesce": [(None, FALSE, 1, FALSE), (None, None)],
    "lower": [("ÉA", "éa"), (1, None)],
    "upper": [("straße", "STRASSE"), ("ß" * 40_000, None)],
    "trim": [(" \ta b\n", "a b")],
    "size": [("a😀", 2), (ARRAY, 2), (as_key([]), 0), (TRUE, None), (12, None)],
    "substring": [("hello", 1, "ello"), ("hello", 1.0, 3, "ell"), ("hello", 9, ""), ("hello", -1, None)],
    "split_part": [("a@b", "@", 2, "b"), ("a.b.c", ".", -3, "a"), ("a", ".", 2, None), ("a", ".", 0, None)],
    "replace": [("a-b-c", "-", "", "abc"), ("ab", "", "x", "ab"), ("a" * 60_000, "a", "b" * 60_000, None)],
    "||": [("a", "b", "ab"), ("a", 1, None), ("a" * 65_536, "b", None)],
    "STARTS WITH": [("abc", "ab", TRUE), ("abc", "b", FALSE), (12, "1", None)],
    "ENDS WITH": [("abc", "bc", TRUE), ("abc", "b", FALSE)],
    "CONTAINS": [("abc", "b", TRUE), ("abc", "B", FALSE), (ARRAY, "drama", None)],
    "IN": [("drama", ARRAY, TRUE), (1, ARRAY, TRUE), (TRUE, ARRAY, FALSE), ("[]", ARRAY, FALSE), ("a", "abc", None)],
    "=~": [
        *[("abc", "a.c", TRUE), ("abcd", "a.c", FALSE), ("ab", "a|ab", TRUE), ("😀", ".", TRUE), ("a\n", "a$", FALSE)],
        *[("É", "(?i)é", TRUE), ("", "", TRUE), ("a" * 60_000, "(a+)+b", FALSE), ("a", "(", None), ("a", r"\1", None)],
    ],
    "edit_distance": [("kitten", "sitting", 3), ("ab", "ba", 2), ("A😀", "a", 2)],
    "jaro_winkler": [("", "", 1.0), ("a", "", 0.0), ("A", "a", 0.0)],
    "version": [("", None), ("latest", None), (2, None)],
    "toInteger": [
        *[(-1.9, -1), (" -1.9 ", -1), ("1e3", 1000), ("9223372036854775807", 2**63 - 1), (TRUE, 1), (1e19, None)],
        *[("1e-99999999999999999999", 0), ("0.99999999999999999999", 0), ("1_0", None), ("٣", None), ("nan", None)],
    ],
    "toFloat": [("1.5", 1.5), (2, 2.0), (TRUE, None), ("inf", None), ("1e999", None)],
    "toString": [(TRUE, "true"), (1.0, "1"), (1.5, "1.5"), (-0.0, "0"), (ARRAY, None)],
    "toBoolean": [("TRUE", TRUE), ("false", FALSE), (0, FALSE), (2.0, TRUE), (0.5, None), ("yes", None)],
    "time": [("2025-06-02T01:30:00+02:00", SUNDAY_NIGHT), ("1970-01-01T00:00:00.5Z", 0.5), (5, 5), ("soon", None)],
    "hour": [(SUNDAY_NIGHT, 23), (SUNDAY_NIGHT, "Europe/Paris", 1), (-0.5, 23), (0, "../zones", None), (1e18, None)],
    "weekday": [(SUNDAY_NIGHT, 7), (SUNDAY_NIGHT, "Europe/Paris", 1), (0, "localtime", None)],
}


def test_every_function_of_the_language_is_computed():
    assert set(FUNCTIONS) == set(RESULTS) == {*SIGNATURES, *OPERATORS} - {"now", "entity"}


@pytest.mark.parametrize("name", RESULTS)
def test_results(name, capfd):
    for *arguments, expected in RESULTS[name]:
        result = FUNCTIONS[name](*arguments)
        assert (result, type(result)) == (expected, type(expected)), arguments
    assert not capfd.readouterr().err


def test_jaro_winkler_gives_winklers_figures():
    assert FUNCTIONS["jaro_winkler"]("MARTHA", "MARHTA") == pytest.approx(0.961, abs=1e-3)
    assert FUNCTIONS["jaro_winkler"]("DIXON", "DICKSONX") == pytest.approx(0.813, abs=1e-3)


def test_versions_sort():
    version = FUNCTIONS["version"]
    rising = "0-a 0 0.0.1 1.0-1 1.0-alpha 1.0-alpha.1 1.0-alpha.beta 1.0-alphabet 1.0-rc2 1.0rc10 1 1.0.1-rc1 1.0.1"
    for earlier, later in pairwise([*rising.split(), "2.9.1", "2.15", "10", "9" * 10, "1" + "0" * 5000]):
        assert version(earlier) < version(later), (earlier, later)
    assert version("2.15") == version("v2.15.0+build-7") == version("2.015")


def test_no_input_raises_or_gives_what_is_not_a_value():
    numbers = [0, -1, 2**63 - 1, -(2**63), 0.5, 5e-324, 1.7e308, math.inf, 253402300799, -62135596800]
    values = [*numbers, "", "1", "9" * 5000, "\x1c1", "Asia/Tokyo", "America/Lima", "\0[", TRUE, ARRAY]
    for name, function in FUNCTIONS.items():
        signature = SIGNATURES.get(name)
        for count in [arity for arity in signature.arities if arity < 4] if signature else [2]:
            for arguments in product(values, repeat=count):
                result = function(*arguments)
                if type(result) is int:
                    assert -(2**63) <= result < 2**63
                elif type(result) is float:
                    assert math.isfinite(result) or signature.skips_missing
                else:
                    assert result in (None, TRUE, FALSE) or isinstance(result, str) or is_array(result)
