from contextlib import ExitStack

import pytest

from stream_engine.demo.apache import KafkaCluster
from tests.service.harness import Service
from tests.service.workload import RULES


@pytest.fixture
def cluster(tmp_path_factory):
    """Three brokers of Apache Kafka for this test alone, which must be marked `apache`."""
    with KafkaCluster(tmp_path_factory.mktemp("cluster")) as brokers:
        yield brokers


@pytest.fixture
def make_service(broker, redis_server, prefix, tmp_path):
    with ExitStack() as stack:
        yield lambda rules=RULES, **settings: stack.enter_context(
            Service(broker, redis_server, prefix, tmp_path, rules, **settings)
        )
