"""Servers for the tests: Redis, and the embedded broker, or Apache Kafka with `--kafka apache`."""

import uuid

import pytest

from stream_engine.demo.apache import ApacheKafka
from stream_engine.demo.pacing import pace_empty_fetches
from stream_engine.demo.servers import EmbeddedBroker, RedisServer


def pytest_addoption(parser):
    parser.addoption(
        "--kafka",
        choices=["embedded", "apache"],
        default="embedded",
        help="apache: run on Apache Kafka, and fail if it cannot start",
    )


def pytest_collection_modifyitems(config, items):
    if config.getoption("--kafka") != "apache":
        for item in items:
            if item.get_closest_marker("apache"):
                item.add_marker(pytest.mark.skip(reason="needs --kafka apache"))


@pytest.fixture(scope="session")
def on_apache(pytestconfig):
    return pytestconfig.getoption("--kafka") == "apache"


@pytest.fixture(scope="session")
def shared_broker(on_apache, tmp_path_factory):
    """One broker for all tests, since Apache Kafka takes seconds to start."""
    if not on_apache:
        pace_empty_fetches()
    with (ApacheKafka if on_apache else EmbeddedBroker)(tmp_path_factory.mktemp("broker")) as server:
        yield server


@pytest.fixture
def broker(shared_broker):
    """The shared broker, running, even if an earlier test left it down. Keep to topics and groups under `prefix`."""
    shared_broker.start()
    return shared_broker


@pytest.fixture
def own_broker(on_apache, tmp_path_factory):
    """An empty broker for this test alone."""
    with (ApacheKafka if on_apache else EmbeddedBroker)(tmp_path_factory.mktemp("broker")) as server:
        yield server


@pytest.fixture
def redis_server(tmp_path_factory):
    """An empty Redis for this test alone."""
    with RedisServer(tmp_path_factory.mktemp("redis")) as server:
        yield server


@pytest.fixture
def prefix():
    """A topic prefix that no other test has."""
    return f"t{uuid.uuid4().hex[:12]}."
