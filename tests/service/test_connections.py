"""TLS and logins, on real servers."""

import asyncio
import base64
import json
import logging
import re
import time
from concurrent.futures import ThreadPoolExecutor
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
from stream_engine.service.kafka.client import Sender, read_records
from stream_engine.service.kafka.connecting import check_kafka, kafka_arguments
from stream_engine.service.kafka.private import stop_consumer
from stream_engine.service.kafka.tokens import TokenError, tokens_in_file, tokens_of_command
from tests.demo.running import ELSEWHERE
from tests.demo.topics import make_topic
from tests.demo.waiting import DEADLINE_S, eventually
from tests.service.harness import Service, wait_until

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


class TunnelledKafka(ApacheKafka):
    """Its listener TUNNEL advertises a host that counts as another machine."""

    def prepare(self):
        command = super().prepare()
        pattern = r"^(advertised\.listeners=.*TUNNEL://)127\.0\.0\.1"
        command[-1].write_text(re.sub(pattern, rf"\g<1>{ELSEWHERE}", command[-1].read_text(), flags=re.MULTILINE))
        return command


def jwt(life_s):
    """A token without a signature, which is all that Kafka's own validator asks for."""
    parts = {"alg": "none"}, {"sub": "ada", "iat": time.time() - 600, "exp": time.time() + life_s}
    return "".join(base64.urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=") + "." for part in parts)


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
        "listener.name.tunnel.sasl.enabled.mechanisms": "PLAIN",
        "listener.name.tunnel.plain.sasl.jaas.config": plain,
        "listener.name.oauth.sasl.enabled.mechanisms": "OAUTHBEARER",
        "listener.name.oauth.oauthbearer.sasl.jaas.config": f"{sasl}.oauthbearer.OAuthBearerLoginModule required;",
        # The broker then ends each connection when its token expires.
        "listener.name.oauth.oauthbearer.connections.max.reauth.ms": "3600000",
    }
    listeners = {"TLS": "SSL", "MUTUAL": "SSL", "LOGIN": "SASL_SSL", "OAUTH": "SASL_SSL"}
    listeners |= {"CLEAR": "SASL_PLAINTEXT", "TUNNEL": "SASL_PLAINTEXT"}
    with TunnelledKafka(tmp_path_factory.mktemp("kafka"), properties, listeners) as broker:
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


@pytest.mark.apache
async def test_a_login_does_not_follow_a_loopback_address_to_another_machine_in_the_clear(kafka_settings):
    with pytest.raises(InputError, match=f"would go to {ELSEWHERE} without TLS.* advertises that broker"):
        await check_kafka(kafka_settings("TUNNEL", "login"))
    assert await refusal(check_kafka, kafka_settings("TUNNEL", "login", allow_cleartext=True)) is None


@pytest.mark.apache
async def test_a_token_file_is_read_at_each_login_and_no_log_has_the_token(kafka_settings, tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    path = tmp_path / "token"
    settings = kafka_settings("OAUTH", "ca", kafka_token_file=path)
    assert "(No such file or directory). Check --kafka-token-file." in await refusal(check_kafka, settings)
    for wrong in (jwt(-300), "Open-Sesame"):
        path.write_text(wrong)
        assert "refused the login. Check the token" in await refusal(check_kafka, settings)
    path.write_text((token := jwt(600)) + "\n")
    assert await refusal(check_kafka, settings) is None
    assert token not in caplog.text
    assert "not offer OAUTHBEARER" in await refusal(check_kafka, kafka_settings("LOGIN", "ca", kafka_token_file=path))


@pytest.mark.apache
@pytest.mark.parametrize("source", ["kafka_token_file", "kafka_token_command"])
def test_a_worker_outlives_its_token(guarded_kafka, files, redis_server, prefix, tmp_path, caplog, source):
    path, life_s = tmp_path / "token", 8
    login = {"kafka": guarded_kafka.address_of("OAUTH"), "kafka_ca_file": files.ca}
    login[source] = path if source == "kafka_token_file" else f"cat '{path}'"
    rules = "RULE r MATCH (a)-[:follows]->(b) DEDUCE (a)-[:knows]->(b);"

    def renew(life_s):
        (tmp_path / "next").write_text(jwt(life_s))
        return (tmp_path / "next").replace(path)

    with Service(guarded_kafka, redis_server, prefix, tmp_path, rules, **login) as service:
        renew(life_s)
        with ThreadPoolExecutor(1) as thread:
            starting = thread.submit(service.start)
            wait_until(lambda: renew(life_s) and starting.done(), "the worker")
        worker, expired_s = starting.result(), time.time() + life_s
        path.unlink()
        wait_until(lambda: time.time() > expired_s and "there is no token" in caplog.text, "a login to fail")
        renew(600)
        service.send([{"src": "ada", "label": "follows", "dst": "bob"}])
        service.settle()  # A command's failure stands for a few seconds, in which the sender would be refused.
        worker.call(worker.worker.sender.send([b'{"src": "bob", "label": "follows", "dst": "cyd"}']))
        service.settle()
        assert [record["status"] for record in service.records("associations")] == ["deduced"] * 2


def test_logins_on_several_event_loops_share_one_run_of_the_command(tmp_path):
    command = f"sh -c 'echo ran >> {tmp_path}/runs; echo a.b.c'"

    async def log_in_often():
        return await asyncio.gather(*(tokens_of_command(command).token() for _ in range(10)))

    with ThreadPoolExecutor(3) as threads:
        tokens_of_command(command)
        assert list(threads.map(lambda _: asyncio.run(log_in_often()), range(3))) == [["a.b.c"] * 10] * 3
    assert (tmp_path / "runs").read_text() == "ran\n"


@pytest.mark.parametrize(
    ("command", "cause"),
    [("false", "exit code 1"), ("true", "one word"), (f"echo {PASSWORD} x", "one word"), ("/no/such", "No such file")],
)
async def test_a_command_that_gives_no_token_is_named_but_not_quoted(command, cause):
    with pytest.raises(TokenError, match=f"{cause}.*--kafka-token-command") as raised:
        await tokens_of_command(command).token()
    assert PASSWORD not in str(raised.value)


async def test_a_token_that_goes_missing_is_logged_once(tmp_path, caplog):
    (tmp_path / "token").write_text("a.b.c")
    tokens = tokens_in_file(tmp_path / "token")
    await tokens.token()
    (tmp_path / "token").unlink()
    for _ in range(2):
        with pytest.raises(TokenError):
            await tokens.token()
    assert caplog.text.count("Cannot log in to Kafka: there is no token") == 1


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
        (KafkaSettings, {"kafka_sasl_mechanism": "OAUTHBEARER"}),
        (KafkaSettings, {"kafka_token_file": "token", "kafka_sasl_mechanism": "SCRAM-SHA-256"}),
        (KafkaSettings, {"kafka_token_file": "token", "kafka_username": "ada", "kafka_password": PASSWORD}),
        (KafkaSettings, {"kafka_token_command": f"echo '{PASSWORD}"}),
        (KafkaSettings, {"kafka_token_command": " "}),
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
    assert PASSWORD not in repr(KafkaSettings(kafka_token_command=f"echo {PASSWORD}"))
