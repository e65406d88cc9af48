"""Writes the JSON files of this folder from the code's models: `python -m topics.generate`."""

import json
from importlib.metadata import version
from pathlib import Path
from typing import Any

from stream_engine.formats.messages.topics import DEFAULT_PREFIX, INTERNAL, PUBLIC, UPDATES, Topic
from topics.schemas import schema_of

FOLDER = Path(__file__).parent


def documents() -> dict[str, Any]:
    return {
        "topics.json": [settings(topic) for topic in (*PUBLIC, *INTERNAL)],
        "asyncapi.json": asyncapi(),
        **{schema_file(topic): schema_of(topic) for topic in PUBLIC},
    }


def schema_file(topic: Topic) -> str:
    return f"{topic.name}.schema.json"


def settings(topic: Topic) -> dict[str, Any]:
    return {
        "name": DEFAULT_PREFIX + topic.name,
        "summary": topic.summary,
        "key": topic.key,
        "schema": schema_file(topic) if topic in PUBLIC else None,
        "partitions": topic.partitions,
        "config": dict(topic.config),
    }


def asyncapi() -> dict[str, Any]:
    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": "stream-engine",
            "version": version("stream-engine"),
            "description": "Updates to temporal graphs go in; deductions, predictions and alerts come out. "
            "Consume with isolation.level=read_committed.",
        },
        "defaultContentType": "application/json",
        "servers": {"local": {"host": "localhost:9092", "protocol": "kafka"}},
        "channels": {topic.name: channel(topic) for topic in PUBLIC},
        "operations": {topic.name: operation(topic) for topic in PUBLIC},
    }


def channel(topic: Topic) -> dict[str, Any]:
    payload = {
        "schemaFormat": "application/schema+json;version=draft-07",
        "schema": {"$ref": f"./{schema_file(topic)}"},
    }
    key = {"type": "string", "description": topic.key}
    return {
        "address": DEFAULT_PREFIX + topic.name,
        "description": topic.summary,
        "messages": {topic.name: {"payload": payload, "bindings": {"kafka": {"key": key}}}},
        "bindings": {"kafka": {"partitions": topic.partitions}},
    }


def operation(topic: Topic) -> dict[str, Any]:
    """What the service does with the topic."""
    return {"action": "receive" if topic == UPDATES else "send", "channel": {"$ref": f"#/channels/{topic.name}"}}


if __name__ == "__main__":
    for name, document in documents().items():
        (FOLDER / name).write_text(json.dumps(document, indent=2) + "\n", encoding="utf-8")
