"""A real worker in a process of its own, and a client that holds each answer against /openapi.json."""

import http.client
import json
import os
import re
from contextlib import closing, contextmanager
from functools import cache
from typing import Any, NamedTuple
from urllib.parse import urlencode, urlsplit

from jsonschema import Draft202012Validator

from stream_engine.demo.processes import Server
from stream_engine.web.openapi import document
from tests.demo.running import program_for
from tests.demo.waiting import DEADLINE_S, wait_for

MARKUP = "<img src=x onerror=alert(1)>"


class ServingWorker(Server):
    name = "The worker"
    ready_text = "http://"

    def __init__(self, folder, rules, broker, redis, *flags, token=None):
        super().__init__(folder)
        self._rules, self._token, self._program = rules, token, program_for(broker)
        self._flags = ["--kafka", broker.address, "--redis", redis.url, "--journal-partitions", "2", *flags]
        self.env = {name: value for name, value in os.environ.items() if not name.startswith("STREAM_ENGINE_")}
        self.env |= {"STREAM_ENGINE_TOKEN": token} if token else {}

    def prepare(self):
        path = self.folder / "test.rules"
        path.write_text(self._rules, encoding="utf-8")
        return [*self._program, "serve", "--rules", path, "--port", str(self.port), *self._flags]

    @property
    def api(self):
        return Client(f"http://{self.address}", self._token)


class Reply(NamedTuple):
    status: int
    headers: Any
    body: Any


@cache
def _validator(method, path, status):
    description = document()
    operation = description["paths"].get(re.sub(r"(?<=^/api/feeds/)[^/]+", "{feed}", path), {}).get(method.lower())
    if operation is None:
        return None
    response = operation["responses"][str(status) if status < 400 else "default"]
    return Draft202012Validator(response["content"]["application/json"]["schema"] | description)


class Client:
    def __init__(self, url, token=None):
        self.url, self._token = url, token

    @contextmanager
    def open(self, method, path, body=None, headers=None, **query):
        """A response whose body is still to be read."""
        usual = {"Authorization": f"Bearer {self._token}"} if self._token else {}
        if body is not None:
            usual["Content-Type"] = "application/json"
            body = body if isinstance(body, bytes) else json.dumps(body).encode()
        with closing(http.client.HTTPConnection(urlsplit(self.url).netloc, timeout=DEADLINE_S)) as connection:
            connection.request(method, f"{path}?{urlencode(query)}" if query else path, body, usual | (headers or {}))
            yield connection.getresponse()

    def call(self, method, path, body=None, headers=None, **query):
        with self.open(method, path, body, headers, **query) as response:
            content = response.read().decode()
        if response.headers.get_content_type() == "application/json":
            content = json.loads(content)
            if validator := _validator(method, path.partition("?")[0], response.status):
                validator.validate(content)
        return Reply(response.status, response.headers, content)

    def answer(self, method, path, body=None, **query):
        """The body of a successful answer. It asks again while the worker says that it is too early."""
        replies = []

        def is_final():
            replies.append(self.call(method, path, body, **query))
            return replies[-1].status not in (404, 429, 503)

        wait_for(is_final, lambda: replies[-1])
        assert replies[-1].status < 300, replies[-1].body
        return replies[-1].body

    def get(self, path, **query):
        return self.answer("GET", path, **query)

    def post(self, path, body, **query):
        return self.answer("POST", path, body, **query)

    def every(self, path, **query):
        """The items of all pages."""
        page = self.get(path, **query)
        return page["items"] + (self.every(path, **query | {"cursor": page["next"]}) if page["next"] else [])

    def apply(self, graph, updates):
        """Send updates as one batch, and wait until the graph has applied it."""
        before = self.batch_of(graph)
        self.post("/api/updates", [update | {"graph": graph} for update in updates])
        wait_for(lambda: self.batch_of(graph) > before)

    def batch_of(self, graph):
        return next((found["batch"] for found in self.every("/api/graphs") if found["name"] == graph), 0)

    def records(self, feed, count, **query):
        """A feed's records, once it has at least `count` that pass the filter."""
        wait_for(lambda: len(self.every(f"/api/feeds/{feed}", **query)) >= count)
        return self.every(f"/api/feeds/{feed}", **query)

    def problems(self):
        return [problem["text"] for problem in self.get("/api/problems")["problems"]]


def edge(src, label, dst, **fields):
    return {"src": src, "label": label, "dst": dst, **fields}


def next_event(response):
    """The fields of the next server-sent event that has data."""
    fields = {}
    while line := response.readline().decode():
        if line == "\n" and "data" in fields:
            return fields | {"data": json.loads(fields["data"])}
        name, _, value = line.rstrip("\n").partition(": ")
        fields = fields | {name: value} if name else {}
    raise AssertionError("The stream ended.")
