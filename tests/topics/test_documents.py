import json
from random import Random

import pytest
from jsonschema import Draft7Validator
from pydantic import TypeAdapter

from stream_engine.cli import main
from stream_engine.formats.messages.decoding import Decoder
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.formats.messages.topics import STANDING_KINDS, STANDS, topics_of
from tests.formats.messages import fuzzing
from topics.generate import FOLDER, documents
from topics.schemas import RECORDS

RULES = """
RULE back MATCH (a)-[:x]->(b) DEDUCE (b)-[:y]->(a), a.n = 1, a.m IS NOT NULL;
RULE loop MATCH (a)-[:x]->(a) DEDUCE FALSE;
RULE reply ON (a)-[:z]->(b) PREDICT (b)-[:z]->(a) WITHIN [0, 5s] CONFIDENCE 0.5;
RULE flag ON (a)-[:z]->(b) PREDICT a.bad = true WITHIN [0, 5s];
RULE seen ON (a)-[e:z]->(b) ALERT {to: b, n: e.n} GRACE 5s;
"""
UPDATES = """
[{"src": "a", "label": "x", "dst": "a"}, {"src": "b", "label": "x", "dst": "c"}, {"node": "a", "attrs": {"n": "2"}}]
[{"op": "delete", "src": "a", "label": "x", "dst": "a"}, {"node": "b", "attrs": {"n": 1}}]
{"src": "a", "label": "z", "dst": "b", "t": 10}
{"src": "b", "label": "z", "dst": "a", "t": 11}
{"op": "delete", "src": "b", "label": "z", "dst": "a"}
{"src": "c", "label": "z", "dst": "a", "t": 1, "attrs": {"n": 1}}
{"op": "tick"}
"""


def stored(name):
    return json.loads((FOLDER / name).read_text(encoding="utf-8"))


def validator(topic):
    schema = stored(f"{topic}.schema.json")
    Draft7Validator.check_schema(schema)
    return Draft7Validator(schema)


def test_the_folder_equals_the_models():
    in_folder = {path.name: stored(path.name) for path in FOLDER.glob("*.json")}
    assert in_folder == documents(), "run `python -m topics.generate`"


def test_every_reference_of_the_asyncapi_document_leads_somewhere():
    document = stored("asyncapi.json")
    for name, operation in document["operations"].items():
        assert operation["channel"]["$ref"] == f"#/channels/{name}"
        assert stored(document["channels"][name]["messages"][name]["payload"]["schema"]["$ref"])["title"] == name


@pytest.mark.parametrize("flags", [[], ["--time-unit", "s"]])
def test_real_records_fit_the_schemas_of_their_topics_and_no_others(tmp_path, capsys, flags):
    (tmp_path / "r").write_text(RULES)
    (tmp_path / "u").write_text(UPDATES)
    main(["run", "--rules", str(tmp_path / "r"), "--batch-size", "1", "--finish", *flags, str(tmp_path / "u")])
    lines = capsys.readouterr().out.splitlines()
    validators, seen = {topic: validator(topic) for topic in RECORDS}, set()
    for line in lines:
        record = json.loads(line)
        topics = {topic.name for topic in topics_of(record["kind"], record.get("status"))}
        topics |= {"standing"} if record.get("status") in STANDS and record["kind"] in STANDING_KINDS else set()
        assert {topic for topic, schema in validators.items() if schema.is_valid(record)} == topics
        for topic in topics:  # The schemas allow further fields, so this finds those that the models lack.
            model = TypeAdapter(RECORDS[topic]).validate_json(line, strict=True)
            assert model.model_dump(by_alias=True, exclude_unset=True) == record
        seen.add(record.get("status", record["kind"]))
    assert seen == {
        *("deduced", "invalidated", "open", "fulfilled", "expired", "retracted"),
        *("raised", "cleared", "rejected", "late"),
    }


def test_the_schema_of_updates_agrees_with_the_decoder():
    random, schema = Random(4), validator("updates")
    messages = [fuzzing.message(random) for _ in range(600)]
    reasons = {rejection.index: rejection.reason for rejection in Decoder(TimeFormat()).decode(messages).rejections}
    beyond_a_schema = ("time", "surrogate", "NaN", "64 bits", "1e+308", "one graph", "U+0000")
    for index, message in enumerate(messages):
        if index not in reasons:
            assert schema.is_valid(message), message
        elif not any(words in reasons[index] for words in beyond_a_schema):
            assert not schema.is_valid(message), reasons[index]
