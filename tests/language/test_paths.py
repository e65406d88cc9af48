import pytest

from stream_engine.errors import InputError
from stream_engine.language.paths import (
    Chain,
    Choice,
    Nest,
    PathStep,
    Skip,
    format_path,
    model_reads,
    parse_path,
    reverse,
)
from stream_engine.language.syntax import Constant

A, B, C = PathStep("a"), PathStep("b"), PathStep("c")
TREES = {
    "a": A,
    "^a": PathStep("a", forward=False),
    "a/b|c": Choice((Chain((A, B)), C)),
    " a / ( c | b ) ": Chain((A, Choice((B, C)))),
    "^(a/b)": Chain((PathStep("b", False), PathStep("a", False))),
    "a|a": A,
    "a{2}": Chain((A, A)),
    "a{1,2}": Choice((A, Chain((A, A)))),
    "a{0,1}": Choice((Chain(()), A)),
    "[a]": Nest(A),
    "^[a]": Nest(A),
    "[[a/b]]": Skip(Chain((A, B))),
    "[[a]/b]": Nest(Chain((Nest(A), B))),
    "[a/[b]]": Nest(Chain((A, Nest(B)))),
    "[[[a]]]": Skip(Nest(A)),
    "[([[a]])]": Nest(Skip(A)),
    "published-in/購入/17": Chain((PathStep("published-in"), PathStep("購入"), PathStep("17"))),
    "`a/b c`/`x``y`": Chain((PathStep("a/b c"), PathStep("x`y"))),
}


@pytest.mark.parametrize(("text", "tree"), TREES.items())
def test_a_path_parses_prints_and_reverses(text, tree):
    assert parse_path(text) == tree
    assert parse_path(format_path(tree)) == tree
    assert reverse(reverse(tree)) == tree


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "ends too soon"),
        ("a/", "ends too soon"),
        ("[[a]", "ends too soon"),
        ("a b", "'b' at character 3"),
        ("a//b", "'/' at character 3"),
        ("`a", "'`' at character 1"),
        ("a*", "both bounds"),
        ("a{1,}", "both bounds"),
        ("a{,2}", "both bounds"),
        ("a{3,1}", r"Write \{1,3\}"),
        ("a{0}", "follows no edge"),
        ("([a{0}]){99}/b", "follows no edge"),
        ("a{99999999999999999999}", "more than 100 steps"),
        ("((a{1,9}){1,9}){1,9}", "more than 100 steps"),
        ("(" * 900 + "a" + ")" * 900, "nests more than"),
        ("a" * 3000, "characters"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_path_is_explained(text, message):
    with pytest.raises(InputError, match=message):
        parse_path(text)


def reads(kind, **arguments):
    return model_reads(kind, tuple((key, Constant(value)) for key, value in arguments.items()))


def test_pathsim_reads_the_labels_of_its_path_and_a_frozen_model_reads_none():
    assert reads("pathsim", path="a/[b]/[[c|^a]]", threshold=0.5) == {"a", "b", "c"}
    assert reads("complex", file="m.npz") == frozenset()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "needs a path"),
        ({"path": 3}, "needs a path"),
        ({"pth": "a"}, "Did you mean `path`"),
        ({"path": "a", "threshold": "high"}, "must be a number"),
    ],
)
def test_bad_arguments_of_pathsim_are_explained(arguments, message):
    with pytest.raises(InputError, match=message):
        reads("pathsim", **arguments)
