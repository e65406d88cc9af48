"""TLS and logins, on real servers."""

import logging
from types import SimpleNamespace

import pytest
import trustme
from aiokafka import AIOKafkaConsumer
from confluent_kafka.admin import AdminClient, ScramCredentialInfo, ScramMechanism, UserScramCredentialUpsertion
from cryptography.hazmat.primitives import serialization
from pydantic import ValidationError

from stream_engine.demo.apache import ApacheKafka
from stream_engine.demo.processes import Port
from stream_engine.demo.servers import RedisServer
from stream_engine.errors import InputError
from stream_engine.service.connections import UnreachableError, check_redis
from stream_engine.service.endpoints import KafkaSettings, RedisSettings
from stream_engine.service.kafka.aiokafka_hooks import stop_consumer
from stream_engine.service.kafka.client import Sender, read_records
from stream_engine.service.kafka.connecting import check_kafka, kafka_arguments
from tests.demo.topics import make_topic
from tests.demo.waiting import DEADLINE_S, eventually
from tests.service.harness import Service

PASSWORD, WRONG_PASSWORD = "Open-Sesame-41", "Open-Barley-42"


async def refusal(check, settings):
    """The one line that says why a server cannot be used; None if it can."""
    try:
        await check(settings)
    except UnreachableError as error:
        assert "\n" not in str(error)
        assert "Open-" not in str(error)
        return str(error)
    return None


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, authority = tmp_path_factory.mktemp("tls"), trustme.CA()
    files = SimpleNamespace(**{name: folder / f"{name}.pem" for name in ("ca", "cert", "key", "both")})
    issued = authority.issue_cert("127.0.0.1")
    key = serialization.load_pem_private_key(issued.private_key_pem.bytes(), None)
    # Java reads only PKCS #8.
    files.key.write_bytes(
        key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    authority.cert_pem.write_to_path(files.ca)
    issued.cert_chain_pems[0].write_to_path(files.cert)
    files.both.write_bytes(files.key.read_bytes() + files.cert.read_bytes())
    return files


@pytest.fixture(scope="module")
def guarded_kafka(files, tmp_path_factory):
    sasl = "org.apache.kafka.common.security"
    plain = f'{sasl}.plain.PlainLoginModule required user_ada="{PASSWORD}";'
    properties = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": str(files.both),
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": str(files.ca),
        "listener.name.mutual.ssl.client.auth": "required",
        "listener.name.login.sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
        "listener.name.login.plain.sasl.jaas.config": plain,
        "listener.name.login.scram-sha-256.sasl.jaas.config": f"{sasl}.scram.ScramLoginModule required;",
        "listener.name.login.scram-sha-512.sasl.jaas.config": f"{sasl}.scram.ScramLoginModule required;",
        "listener.name.clear.sasl.enabled.mechanisms": "PLAIN",
        "listener.name.clear.plain.sasl.jaas.config": plain,
    }
    listeners = {"TLS": "SSL", "MUTUAL": "SSL", "LOGIN": "SASL_SSL", "CLEAR": "SASL_PLAINTEXT"}
    with ApacheKafka(tmp_path_factory.mktemp("kafka"), properties, listeners) as broker:
        admin = AdminClient({"bootstrap.servers": broker.address})
        for mechanism in (ScramMechanism.SCRAM_SHA_256, ScramMechanism.SCRAM_SHA_512):
            login = UserScramCredentialUpsertion("ada", ScramCredentialInfo(mechanism, 4096), PASSWORD.encode())
            admin.alter_user_scram_credentials([login], request_timeout=DEADLINE_S)["ada"].result()
        yield broker


@pytest.fixture
def kafka_settings(guarded_kafka, files):
    def settings(listener, *parts, **more):
        known = {
            "ca": {"kafka_ca_file": files.ca},
            "cert": {"kafka_cert_file": files.cert, "kafka_key_file": files.key},
            "login": {"kafka_username": "ada", "kafka_password": PASSWORD},
        }
        chosen = {name: value for part in parts for name, value in known[part].items()}
        return KafkaSettings(**{"kafka": guarded_kafka.address_of(listener), **chosen, **more})

    return settings


@pytest.fixture(scope="module")
def guarded_redis(files, tmp_path_factory):
    config = {
        "port": "0",
        "tls-port": "{port}",
        "tls-cert-file": str(files.cert),
        "tls-key-file": str(files.key),
        "tls-ca-cert-file": str(files.ca),
        "requirepass": PASSWORD,
    }
    with RedisServer(tmp_path_factory.mktemp("redis"), config) as server:
        yield {
            "redis": f"rediss://{server.address}/1",
            "redis_password": PASSWORD,
            "redis_ca_file": files.ca,
            "redis_cert_file": files.cert,
            "redis_key_file": files.key,
        }


@pytest.mark.apache
@pytest.mark.parametrize(
    ("listener", "parts", "mechanism"),
    [
        ("TLS", ["ca"], "PLAIN"),
        ("MUTUAL", ["ca", "cert"], "PLAIN"),
        ("CLEAR", ["login"], "PLAIN"),
        ("LOGIN", ["ca", "login"], "PLAIN"),
        ("LOGIN", ["ca", "login"], "SCRAM-SHA-256"),
        ("LOGIN", ["ca", "login"], "SCRAM-SHA-512"),
    ],
)
async def test_kafka_lets_us_in_and_no_log_has_the_password(
    guarded_kafka, kafka_settings, prefix, caplog, listener, parts, mechanism
):
    caplog.set_level(logging.DEBUG)
    topic = make_topic(guarded_kafka, prefix + "updates")
    settings = kafka_settings(listener, *parts, kafka_sasl_mechanism=mechanism)

    async def is_let_in():
        return await refusal(check_kafka, settings) is None

    await eventually(is_let_in)  # A new SCRAM user takes a moment to be known.
    async with Sender(settings, topic) as sender:
        await sender.send([b"{}"])
    assert [value async for values in read_records(settings, [topic], follow=False) for value in values] == [b"{}"]
    assert "aiokafka" in caplog.text
    assert PASSWORD not in caplog.text


@pytest.mark.apache
@pytest.mark.parametrize(
    ("listener", "parts", "more", "remedy"),
    [
        ("TLS", [], {}, "--kafka-tls"),
        ("TLS", [], {"kafka_tls": True}, "--kafka-ca-file"),
        ("MUTUAL", ["ca"], {}, "--kafka-cert-file"),
        ("LOGIN", ["ca"], {}, "--kafka-username"),
        ("LOGIN", ["ca", "login"], {"kafka_password": WRONG_PASSWORD}, "refused the login"),
        ("LOGIN", ["ca", "login"], {"kafka_username": "eve", "kafka_sasl_mechanism": "SCRAM-SHA-512"}, "refused the"),
        ("CLEAR", ["login"], {"kafka_sasl_mechanism": "SCRAM-SHA-256"}, "--kafka-sasl-mechanism"),
        ("PLAINTEXT", ["login"], {}, "expects no SASL"),
        ("PLAINTEXT", ["ca"], {}, "--kafka-tls"),
    ],
)
async def test_kafka_keeps_us_out_and_the_remedy_is_named(kafka_settings, listener, parts, more, remedy):
    assert remedy in await refusal(check_kafka, kafka_settings(listener, *parts, **more))


@pytest.mark.apache
async def test_a_certificate_for_another_name_is_refused(kafka_settings, guarded_kafka, guarded_redis):
    by_name = guarded_kafka.address_of("TLS").replace("127.0.0.1", "localhost")
    assert "not trusted" in await refusal(check_kafka, kafka_settings("TLS", "ca", kafka=by_name))
    by_name = guarded_redis["redis"].replace("127.0.0.1", "localhost")
    assert "not trusted" in await refusal(check_redis, RedisSettings(**guarded_redis | {"redis": by_name}))


@pytest.mark.apache
async def test_redis_over_tls(guarded_redis):
    async def changed(**changes):
        return await refusal(check_redis, RedisSettings(**guarded_redis | changes))

    assert await changed() is None
    assert "refused the login" in await changed(redis_password=WRONG_PASSWORD)
    assert "--redis-ca-file" in await changed(redis_ca_file=None)
    assert "--redis-cert-file" in await changed(redis_cert_file=None, redis_key_file=None)
    assert "rediss://" in await refusal(
        check_redis, RedisSettings(redis=guarded_redis["redis"].replace("rediss", "redis"))
    )


@pytest.mark.apache
def test_a_worker_runs_on_guarded_servers_and_logs_no_secret(
    guarded_kafka, kafka_settings, guarded_redis, prefix, tmp_path
):
    kafka = kafka_settings("LOGIN", "ca", "login").model_dump(exclude_defaults=True) | {"kafka_password": PASSWORD}
    url = guarded_redis["redis"].replace("//", f"//:{PASSWORD}@")
    redis = {name: value for name, value in guarded_redis.items() if name.endswith("_file")}
    rules = "RULE r MATCH (a)-[:follows]->(b) DEDUCE (a)-[:knows]->(b);"
    with Service(guarded_kafka, SimpleNamespace(url=url), prefix, tmp_path, rules, **kafka, **redis) as service:
        worker = service.spawn("worker").wait_ready()
        service.send([{"src": "ada", "label": "follows", "dst": "bob"}])
        service.settle()
        assert [record["status"] for record in service.records("associations")] == ["deduced"]
        assert worker.stop() == 0
        refused = service.spawn("refused", kafka_password=WRONG_PASSWORD)
        assert refused.wait() == 2
        assert "refused the login" in refused.output
        assert "Open-" not in worker.output + refused.output


async def test_redis_with_a_password(tmp_path):
    with RedisServer(tmp_path, {"requirepass": PASSWORD}) as server:
        assert await refusal(check_redis, RedisSettings(redis=server.url, redis_password=PASSWORD)) is None
        assert await refusal(check_redis, RedisSettings(redis=f"redis://default:{PASSWORD}@{server.address}")) is None
        assert "refused the login" in await refusal(check_redis, RedisSettings(redis=server.url))
        assert "refused the login" in await refusal(
            check_redis, RedisSettings(redis=f"redis://:{WRONG_PASSWORD}@{server.address}")
        )
        assert "database number" in await refusal(
            check_redis, RedisSettings(redis=f"{server.url}/99", redis_password=PASSWORD)
        )


async def test_a_server_that_is_not_there_is_named():
    port = Port()
    address = f"127.0.0.1:{port.number}"
    assert f"Kafka at {address}: nothing answers" in await refusal(check_kafka, KafkaSettings(kafka=address))
    assert f"Redis at {address}: nothing answers" in await refusal(
        check_redis, RedisSettings(redis=f"redis://{address}")
    )
    port.release()


@pytest.mark.servers
async def test_one_living_broker_is_enough(broker):
    port = Port()
    assert await refusal(check_kafka, KafkaSettings(kafka=f"127.0.0.1:{port.number}, {broker.address}")) is None
    port.release()


@pytest.mark.servers
async def test_a_consumer_can_be_stopped_the_moment_it_has_started(broker):
    consumer = AIOKafkaConsumer(bootstrap_servers=broker.address)
    await consumer.start()
    await stop_consumer(consumer)
    assert not any(connection.connected() for connection in consumer._client._conns.values())


def test_a_tls_file_that_cannot_be_used_is_named(files, tmp_path):
    for wrong in (
        {"kafka_ca_file": tmp_path / "absent"},
        {"kafka_ca_file": files.key},
        {"kafka_cert_file": files.cert},
    ):
        with pytest.raises(InputError) as raised:
            kafka_arguments(KafkaSettings(**wrong))
        assert str(raised.value).startswith(str(*wrong.values()))


@pytest.mark.parametrize(
    ("model", "values"),
    [
        (KafkaSettings, {"kafka": f"kafka://ada:{PASSWORD}@localhost:9092"}),
        (KafkaSettings, {"kafka": "localhost:70000"}),
        (KafkaSettings, {"kafka_password": PASSWORD}),
        (KafkaSettings, {"kafka_key_file": "key.pem"}),
        (RedisSettings, {"redis": f"redis://:{PASSWORD}/x@localhost"}),
        (RedisSettings, {"redis": f"redis://localhost?password={PASSWORD}"}),
        (RedisSettings, {"redis": "localhost:6379"}),
        (RedisSettings, {"redis": "redis://localhost", "redis_ca_file": "ca.pem"}),
        (RedisSettings, {"redis": f"redis://:{PASSWORD}@localhost", "redis_password": PASSWORD}),
    ],
)
def test_a_bad_setting_is_refused_without_its_secret(model, values):
    with pytest.raises(ValidationError) as raised:
        model(**values)
    assert PASSWORD not in str(raised.value)


def test_settings_show_no_secret():
    assert PASSWORD not in repr(KafkaSettings(kafka_username="ada", kafka_password=PASSWORD))
    assert PASSWORD not in repr(RedisSettings(redis=f"redis://:{PASSWORD}@localhost"))
