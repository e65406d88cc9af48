import json
import re

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from stream_engine.errors import InputError
from stream_engine.formats.messages.decoding import Decoder
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.formats.sources.sources import parse_sources, read_sources
from tests.docs.pages import ROOT, blocks

SOURCES = """
[[source]]
topic = "clicks"
graph = "{tenant}"

[[source.edge]]
when = { type = ["view", "buy"] }
src = "user:{user.id}"
src_label = "User"
label = "{type}"
dst = "{item}"
t = "{at}"
time_unit = "us"
attrs = { price = "{price}", channel = "web", weight = 2 }

[[source.edge]]
when = { type = "unfollow" }
op = "delete"
src = "user:{user.id}"
label = "follows"
dst = "{item}"

[[source]]
topic = "orders"
format = "debezium"

[[source.edge]]
src = "{customer}"
label = "buys"
dst = "{product}"
id = "{id}"
t = "{placed}"
attrs = { total = "{total}" }

[[source]]
topic = "customers"
format = "debezium"

[[source.node]]
node = "{id}"
label = "User"
attrs = { bio = "{bio}" }

[[source]]
topic = "staff"
format = "debezium"

[[source.edge]]
when = { active = true }
src = "{id}"
label = "reports_to"
dst = "{boss}"
optional = true
"""

CLICK = {"tenant": "uk", "type": "buy", "user": {"id": 7}, "item": 12, "at": 1_529_507_596_945_104, "price": 9.5}
ORDER = {"id": 1, "customer": "ada", "product": "tent", "placed": "2026-06-01T10:00:00Z", "total": 80}
BUYS = {"src": "ada", "label": "buys", "dst": "tent", "id": "1", "t": "2026-06-01T10:00:00Z"}
UNAVAILABLE = "__debezium_unavailable_value"


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    path = tmp_path_factory.mktemp("sources") / "sources.toml"
    path.write_text(SOURCES)
    return load_sources(path)


@pytest.fixture(scope="module")
def translate(sources):
    def updates(topic, event):
        message = sources[topic].translate(json.dumps(event).encode())
        if message is None:
            return None
        assert not Decoder(TimeFormat()).decode([message]).rejections
        return json.loads(message)

    return updates


def load_sources(path):
    return parse_sources(read_sources(path))


def change(op, before=None, after=None):
    return {"before": before, "after": after, "source": {"connector": "postgresql"}, "op": op, "ts_ms": 1}


def with_schema(payload, **types):
    row = {"type": "struct", "fields": [{"field": name, **schema} for name, schema in types.items()]}
    sides = [{"field": "before", **row}, {"field": "after", **row}, {"field": "op", "type": "string"}]
    return {"schema": {"type": "struct", "fields": sides}, "payload": payload}


def test_a_json_event_becomes_an_edge(translate):
    assert translate("clicks", CLICK) == [
        {
            "graph": "uk",
            "src": "user:7",
            "src_label": "User",
            "label": "buy",
            "dst": "12",
            "t": "2018-06-20T15:13:16.945Z",
            "attrs": {"price": 9.5, "channel": "web", "weight": 2},
        }
    ]


def test_when_chooses_the_mapping(translate):
    assert translate("clicks", CLICK | {"type": "unfollow"}) == [
        {"op": "delete", "graph": "uk", "src": "user:7", "label": "follows", "dst": "12"}
    ]
    assert translate("clicks", {"type": "scroll"}) is None


def test_an_attribute_that_the_event_lacks_is_left_out(translate):
    (edge,) = translate("clicks", {name: value for name, value in CLICK.items() if name != "price"})
    assert edge["attrs"] == {"channel": "web", "weight": 2}


@pytest.mark.parametrize(
    ("event", "reason"),
    [
        (CLICK | {"at": None}, "`at` is null"),
        (CLICK | {"user": None}, "`user.id` is null"),
        (CLICK | {"user": {"Id": 7}}, "no field `id`.*Did you mean `Id`"),
        (CLICK | {"item": 1.5}, "`item` must be text or an integer"),
        (CLICK | {"item": True}, "`item` must be text or an integer"),
        (CLICK | {"tenant": None}, "`tenant` is null"),
        (CLICK | {"at": 10**400}, "outside the years"),
        (CLICK | {"at": float("nan")}, "outside the years"),
        ([CLICK], "not a JSON object"),
    ],
)
def test_a_json_event_that_does_not_fit_is_refused(translate, event, reason):
    with pytest.raises(InputError, match=reason):
        translate("clicks", event)


@pytest.mark.parametrize("value", [None, b"", b"{", b"\x00\x00\x00\x00\x01avro", b'{"type": 1, "type": 2}'])
def test_what_is_not_an_event_is_refused(sources, value):
    with pytest.raises(InputError):
        sources["clicks"].translate(value)


@pytest.mark.parametrize("op", ["c", "r"])
def test_a_new_row_and_a_snapshot_read_insert(translate, op):
    assert translate("orders", change(op, after=ORDER)) == [BUYS | {"attrs": {"total": 80}}]


def test_an_update_of_an_attribute_deletes_nothing(translate):
    assert translate("orders", change("u", ORDER, ORDER | {"total": 70})) == [BUYS | {"attrs": {"total": 70}}]


def test_an_update_of_an_end_moves_the_edge(translate):
    assert translate("orders", change("u", ORDER, ORDER | {"product": "stove"})) == [
        {"op": "delete", **BUYS},
        BUYS | {"dst": "stove", "attrs": {"total": 80}},
    ]


def test_a_delete_and_its_tombstone(translate, sources):
    assert translate("orders", change("d", ORDER)) == [{"op": "delete", **BUYS}]
    assert sources["orders"].translate(None) is None
    assert translate("orders", {"schema": None, "payload": None}) is None
    assert translate("orders", {"op": "m", "message": {"prefix": "p", "content": "eA=="}}) is None


def test_a_node_needs_only_the_key_of_the_old_row(translate):
    assert translate("customers", change("u", None, {"id": 1, "bio": None})) == [
        {"node": "1", "label": "User", "attrs": {"bio": None}}
    ]
    assert translate("customers", change("d", {"id": 1, "bio": None})) == [{"op": "delete", "node": "1"}]


def test_an_optional_edge_comes_and_goes_with_its_column_and_its_condition(translate):
    row, edge = {"id": 1, "boss": 2, "active": True}, {"src": "1", "label": "reports_to", "dst": "2"}
    for without in (row | {"boss": None}, row | {"active": False}, row | {"active": 1}):
        assert translate("staff", change("c", after=without)) is None
        assert translate("staff", change("u", without, row)) == [edge]
        assert translate("staff", change("u", row, without)) == [{"op": "delete", **edge}]


def test_an_unavailable_value_is_never_taken_for_data(translate):
    assert translate("customers", change("u", None, {"id": 1, "bio": UNAVAILABLE})) == [{"node": "1", "label": "User"}]
    assert translate("orders", change("u", ORDER, ORDER | {"total": UNAVAILABLE})) == [BUYS | {"attrs": {"total": 80}}]


@pytest.mark.parametrize(
    ("schema", "value", "time"),
    [
        ("io.debezium.time.MicroTimestamp", 1_529_507_596_945_104, "2018-06-20T15:13:16.945Z"),
        ("io.debezium.time.NanoTimestamp", 1_529_507_596_945_104_999, "2018-06-20T15:13:16.945Z"),
        ("io.debezium.time.Timestamp", 1_529_476_623_000, "2018-06-20T06:37:03Z"),
        ("io.debezium.time.Date", 17_702, "2018-06-20T00:00:00Z"),
        ("io.debezium.time.ZonedTimestamp", "2018-06-20T13:37:03Z", "2018-06-20T13:37:03Z"),
    ],
)
def test_a_schema_gives_the_unit_of_a_time(translate, schema, value, time):
    event = with_schema(change("c", after=ORDER | {"placed": value}), placed={"name": schema})
    assert translate("orders", event)[0]["t"] == time


@pytest.mark.parametrize(
    ("schema", "value", "number"),
    [
        ({"name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}}, "BOI=", 12.5),
        ({"name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}}, 12.5, 12.5),
        ({"name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "0"}}, "/w==", -1),
        ({"name": "io.debezium.data.VariableScaleDecimal"}, {"scale": 3, "value": "BOI="}, 1.25),
    ],
)
def test_a_schema_decodes_decimals(translate, schema, value, number):
    event = with_schema(change("c", after=ORDER | {"total": value}), total=schema)
    assert translate("orders", event)[0]["attrs"] == {"total": number}


DATE = "io.debezium.time.Date"
HUGE = {"name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "-1000"}}


def test_an_infinite_timestamp_is_null(translate):
    row = ORDER | {"total": 9223372036825200000}
    event = with_schema(change("c", after=row), total={"name": "io.debezium.time.MicroTimestamp"})
    assert translate("orders", event)[0]["attrs"] == {"total": None}


@pytest.mark.parametrize(
    ("event", "reason"),
    [
        (change("u", None, ORDER), "no `before`.*REPLICA IDENTITY"),
        (change("d"), "no `before`.*REPLICA IDENTITY"),
        (change("d", dict.fromkeys(ORDER) | {"id": 1}), "`customer` is null.*REPLICA IDENTITY"),
        (change("d", ORDER | {"customer": ""}), "`customer` is empty.*REPLICA IDENTITY"),
        (change("u", ORDER | {"total": None}, ORDER | {"total": UNAVAILABLE}), "`total`.*REPLICA IDENTITY"),
        (change("t"), "truncated"),
        (change("c"), "no `after`"),
        (change("c", after=json.dumps(ORDER)), "relational"),
        (change("c", after={"Total" if name == "total" else name: value for name, value in ORDER.items()}), "`Total`"),
        (ORDER, "not a Debezium change event"),
        ({"schema": 3, "payload": change("c", after=ORDER)}, "`schema`"),
        (with_schema(change("c", after=ORDER), total={"name": "io.debezium.data.VariableScaleDecimal"}), "`total`"),
        (with_schema(change("c", after=ORDER | {"total": "x" * 1000}), total={"name": DATE}), "`total`"),
        (with_schema(change("c", after=ORDER | {"total": "A" * 1001 + "B" * 2199}), total=HUGE), "`total`"),
    ],
)
def test_a_change_that_cannot_be_followed_is_refused(translate, event, reason):
    with pytest.raises(InputError, match=reason):
        translate("orders", event)


NAMES = st.sampled_from([*ORDER, *CLICK, "fields", "field", "name", "scale", "value", "parameters"])
WORDS = st.sampled_from(["", "buy", "after", "total", UNAVAILABLE, "io.debezium.time.Date", "\ud800"])
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | WORDS,
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(NAMES, inner, max_size=3),
    max_leaves=4,
)
ROWS = st.dictionaries(NAMES, JSON, max_size=2).map(lambda fields: ORDER | CLICK | fields)
CHANGES = st.builds(change, st.sampled_from("crud") | JSON, ROWS | JSON, ROWS | JSON)
TYPES = st.fixed_dictionaries({"name": WORDS | JSON})


@settings(derandomize=True, deadline=None, database=None, max_examples=150, suppress_health_check=list(HealthCheck))
@given(ROWS | CHANGES | st.builds(with_schema, CHANGES, total=TYPES) | st.builds(dict, schema=JSON, payload=CHANGES))
def test_any_event_gives_a_message_or_one_line(sources, event):
    for source in sources.values():
        try:
            message = source.translate(json.dumps(event).encode())
        except InputError as error:
            assert "\n" not in str(error)
            str(error).encode()
        else:
            assert message is None or json.loads(message)


EDGE = '[[source]]\ntopic = "t"\n[[source.edge]]\nsrc = "{a}"\nlabel = "l"\ndst = "{b}"\n'


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("[[source", "not TOML"),
        ("", "source: Field required"),
        (EDGE.replace("dst", "dts"), "source 1, edge 1, dts: unknown key. Did you mean `dst`"),
        (EDGE.replace("source", "sources"), "Did you mean `source`"),
        (EDGE.replace("{b}", "{b"), "source 1, edge 1, dst: "),
        (EDGE.replace("{b}", "{b:>4}"), "write a field as {name}"),
        (EDGE.replace('"l"', "3"), "label: write text in quotes"),
        (EDGE + 'time_unit = "us"', "`time_unit` needs `t`"),
        ('[[source]]\ntopic = "t"', "maps nothing"),
        (EDGE + EDGE, "two sources read `t`"),
        (EDGE.replace('"t"', '"t"\nformat = "debezium"') + 'op = "delete"', "Leave `op` out"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, text, reason):
    path = tmp_path / "sources.toml"
    path.write_text(text)
    with pytest.raises(InputError) as raised:
        load_sources(path)
    assert str(raised.value).startswith(f"{path}: ")
    assert reason in str(raised.value)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        load_sources(tmp_path / "absent.toml")


def test_the_events_of_the_manual_become_what_it_says(tmp_path):
    page = ROOT / "docs" / "sources.md"
    sources = {}
    for block in blocks(page):
        if block.language == "toml":
            (tmp_path / "page.toml").write_text(block.text)
            sources |= {source.format: source for source in load_sources(tmp_path / "page.toml").values()}
    rows = re.findall(r"^\| `(\{.*\})` \| `(.*)` \|$", page.read_text(encoding="utf-8"), re.MULTILINE)
    assert len(rows) == 6
    for event, message in rows:
        source = sources["debezium" if '"op"' in event else "json"]
        assert json.loads(source.translate(event.encode()) or "null") == json.loads(message)
