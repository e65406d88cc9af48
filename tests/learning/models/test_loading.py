import hashlib
import io
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from stream_engine.core.engine import GraphEngine
from stream_engine.errors import InputError, RuleError, StreamEngineError
from stream_engine.formats.messages.encoding import to_dicts
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.language.parser import parse_rules
from stream_engine.learning.models.links import LinkModel
from stream_engine.learning.models.loading import load_model, pin_models
from stream_engine.learning.models.pinning import replace_keeping
from tests.learning.models.support import club_model
from tests.questions.similarity.support import messages_of, updates_of

SAMPLE = Path(__file__).parents[2] / "stored/v1/model.npz"
SUGGEST = "RULE suggest MATCH (u)-[:views]->(i) WHERE {} DEDUCE (u)-[:may_like]->(i);"
PLUG_IN = """
class Lengths:
    def __init__(self, file, slack=0):
        self.most = int(file) + slack

    def score(self, left, right, label, at_ms):
        if label == "crash":
            raise KeyError("no such feature")
        return [1] if label == "short" else [-abs(len(a) - len(b)) for a, b in zip(left, right)]

    def threshold(self, label):
        return -self.most
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "m.npz").write_bytes(club_model().model.to_bytes())
    return tmp_path


@pytest.fixture
def plug_in(tmp_path, monkeypatch):
    """An installed distribution, as Python finds one."""
    (tmp_path / "lengths_model.py").write_text(PLUG_IN)
    (info := tmp_path / "lengths_model-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: lengths-model\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[stream_engine.models]\nlengths = lengths_model:Lengths\nbare = builtins:dict"
    )
    (tmp_path / "most.txt").write_text("1")
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("lengths_model", None)


def engine_of(folder, model, call="m(u, i, 'likes')"):
    rules = parse_rules(f"MODEL m = {model};\n{SUGGEST.format(call)}")
    return GraphEngine(rules, load_model=partial(load_model, folder=folder))


def changes(results):
    return {(r["status"], r["fact"]["src"], r["fact"]["dst"]) for r in to_dicts(results, TimeFormat())}


def suggested(engine, *pairs):
    results = engine.apply(updates_of(messages_of((user, "views", item) for user, item in pairs)))
    return {(src, dst) for _, src, dst in changes(results)}


def test_a_rule_fires_where_the_model_holds_and_never_for_a_stranger(folder, caplog):
    pairs = [("u00", "i00"), ("u00", "i10"), ("stranger", "i00")]
    assert suggested(engine_of(folder, "complex(file = 'm.npz')"), *pairs) == {("u00", "i00")}
    assert suggested(engine_of(folder, "complex(file = 'm.npz')", "m(u, i)"), *pairs[1:]) == set()
    assert suggested(engine_of(folder, "complex(file = 'm.npz')", "m(u, i, 'likes') < 2"), *pairs) == set(pairs[:2])
    assert not caplog.records


@pytest.mark.parametrize(("user", "label"), [("U00", "likes"), ("u00", "like")])
def test_a_model_that_knows_none_of_the_pairs_says_so_once(folder, caplog, user, label):
    engine = engine_of(folder, "complex(file = 'm.npz')", f"m(u, i, '{label}')")
    assert suggested(engine, (user, "i00")) == suggested(engine, (user, "i01")) == set()
    [record] = caplog.records
    assert f"('{user}', 'i00', '{label}')" in record.getMessage()


def test_a_score_does_not_depend_on_the_pairs_beside_it():
    model = LinkModel.from_bytes(club_model().model.to_bytes())
    nodes = list(model.nodes)
    together = model.score(nodes, nodes[::-1], "likes").tolist()
    assert together == [model.score([a], [b], "likes")[0] for a, b in zip(nodes, nodes[::-1], strict=True)]


def test_a_file_of_the_first_format_opens():
    model = LinkModel.from_bytes(SAMPLE.read_bytes())
    assert model.score(["ada", "bob", "cy"], ["tea"] * 3, "buys") == pytest.approx(
        [0.7311, 0.1192, np.nan], abs=1e-4, nan_ok=True
    )
    assert model.holds(["ada", "bob"], "buys", ["tea", "tea"]).tolist() == [True, False]


def altered(**arrays):
    buffer = io.BytesIO()
    np.savez(buffer, **{**np.load(SAMPLE), **arrays})
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: b"", "not a model"),
        (lambda: SAMPLE.read_bytes()[:-30], "damaged"),
        (lambda: altered(nodes=np.zeros((1, 2))), "damaged"),
        (lambda: altered(nodes=np.float32(1)), "damaged"),
        (lambda: altered(nodes=np.array([{"a pickle": 1}])), "damaged"),
        (lambda: altered(header=np.frombuffer(b'{"version": 1}', np.uint8)), "damaged"),
        (lambda: altered(header=np.frombuffer(b'{"version": 2}', np.uint8)), "format 2"),
    ],
)
def test_a_bad_file_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        LinkModel.from_bytes(make())


def test_pinning_adds_the_hash_and_nothing_else(folder):
    sha256 = hashlib.sha256((folder / "m.npz").read_bytes()).hexdigest()
    text = (
        "// file = 'm.npz'\r\nMODEL a = complex(file = 'm.npz'{0}); MODEL 名 = complex(\n"
        "  file = \"\\u006d.npz\"{0} // here\n);\rMODEL c = pathsim(path = 'a/^a');"
    )
    pinned = pin_models(text.format(""), folder)
    assert pinned == text.format(f", sha256 = '{sha256}'") == pin_models(pinned, folder)


def test_pinned_rules_keep_their_model_after_retraining_and_refuse_another(folder):
    [model] = parse_rules(pin_models("MODEL m = complex(file = 'm.npz');", folder)).models
    kept = replace_keeping(folder / "m.npz", SAMPLE.read_bytes())
    assert load_model(model, folder).threshold("likes") == club_model().model.threshold("likes")
    kept.unlink()
    with pytest.raises(RuleError, match=f"not the file that `sha256` pins.*{kept.name}"):
        load_model(model, folder)


def test_swapping_a_model_is_a_rule_change(folder):
    text = f"MODEL m = complex(file = 'm.npz');{SUGGEST.format('m(u, i)')}"
    engine = GraphEngine(parse_rules(pin_models(text, folder)), load_model=partial(load_model, folder=folder))
    assert suggested(engine, ("i00", "shop0"), ("ada", "tea")) == {("i00", "shop0")}
    replace_keeping(folder / "m.npz", SAMPLE.read_bytes())
    results = engine.change_rules(parse_rules(pin_models(text, folder)))
    assert changes(results) == {("invalidated", "i00", "shop0"), ("deduced", "ada", "tea")}


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("complex()", "takes `file`"),
        ("complex(file = 'm.npz', size = 3)", "takes `file`"),
        ("complex(file = 3)", "path in quotes"),
        ("complex(file = 'gone.npz')", "is not a file"),
        ("complex(file = '.')", "is not a file"),
        ("complex(file = 'a\\u0000b')", "is not a file"),
        ("complex(file = 'most.txt')", "not a model"),
        ("complex(file = 'm.npz', sha256 = '../x')", "64 hexadecimal"),
        ("simple(file = 'm.npz')", "trained as `complex`"),
        ("ComplEx(file = 'm.npz')", "Did you mean `complex`"),
        ("`os:system`(command = 'true')", "is not a kind of model"),
        ("lengths(file = 'most.txt', slak = 1)", "failed to load.*slak"),
        ("bare()", "methods `score` and `threshold`"),
        ("rules()", "needs a file"),
        ("rules(file = 'most.txt')", "most.txt has a fault at line 1"),
    ],
)
def test_a_model_that_cannot_load_is_explained_at_its_place(folder, plug_in, model, message):
    with pytest.raises(RuleError, match=f"^shop.rules:2:7: Model `m`: .*{message}"):
        pin_models(f"\nMODEL m = {model};", folder, "shop.rules")


def test_a_plug_in_gets_its_file_and_arguments(tmp_path, plug_in):
    engine = engine_of(tmp_path, "lengths(file = 'most.txt', slack = 1)")
    assert suggested(engine, ("a", "abc"), ("a", "abcd")) == {("a", "abc")}


@pytest.mark.parametrize(("label", "message"), [("crash", "no such feature"), ("short", r"shape \(1,\) for 2 pairs")])
def test_a_faulty_plug_in_is_named(tmp_path, plug_in, label, message):
    engine = engine_of(tmp_path, "lengths(file = 'most.txt')", f"m(u, i, '{label}')")
    with pytest.raises(StreamEngineError, match=f"Model `m` .*{message}"):
        suggested(engine, ("a", "b"), ("a", "c"))
