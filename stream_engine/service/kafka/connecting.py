"""Client arguments for Kafka, and a check that says in one line why it cannot be used."""

import logging
from functools import partial
from typing import Any

from aiokafka import AIOKafkaClient
from aiokafka import errors as kafka_errors

from stream_engine.service.connections import CHECK_TIMEOUT_S, UnreachableError, network_cause, tls_context
from stream_engine.service.endpoints import KafkaSettings, host_and_port
from stream_engine.service.kafka.private import first_answer, greet_broker
from stream_engine.service.kafka.tokens import TokenError, tokens_in_file, tokens_of_command

# At DEBUG, aiokafka logs every request in full, and the request that logs in holds the password or the token.
logging.getLogger("aiokafka.conn").addFilter(lambda record: record.levelno > logging.DEBUG)


def kafka_arguments(settings: KafkaSettings) -> dict[str, Any]:
    """Keyword arguments for aiokafka's producer, consumer and admin client."""
    return {"bootstrap_servers": settings.kafka.split(","), **_security(settings)}


async def check_kafka(settings: KafkaSettings) -> None:
    """Raise UnreachableError unless one of the brokers answers, and InputError if it leads a secret astray."""
    security = _security(settings)

    async def greet(broker: str) -> None:
        await greet_broker(*host_and_port(broker), CHECK_TIMEOUT_S, security)
        if settings.kafka_login:
            await _check_login(settings, broker, security)

    try:
        await first_answer(partial(greet, broker) for broker in settings.kafka.split(","))
    except (OSError, kafka_errors.KafkaError) as error:
        raise UnreachableError(f"Cannot use Kafka at {settings.kafka}: {_kafka_cause(error, settings)}") from None


async def _check_login(settings: KafkaSettings, broker: str, security: dict[str, Any]) -> None:
    """Look at the brokers that this one advertises, without connecting to them."""
    client = AIOKafkaClient(bootstrap_servers=broker, request_timeout_ms=CHECK_TIMEOUT_S * 1000, **security)
    try:
        await client.bootstrap()
        hosts = [advertised.host for advertised in client.cluster.brokers()]
    finally:
        await client.close()
    if not hosts:
        # Kafka refuses a token in a challenge, which aiokafka takes for success. The next request gets an empty answer.
        raise kafka_errors.SaslAuthenticationFailed
    if not settings.kafka_uses_tls:
        # Clients go on to log in at these, which a tunnel on loopback does not cover.
        for host in hosts:
            settings.check_cleartext("The login for Kafka", host, f"{broker} advertises that broker. Set --kafka-tls")


def _security(settings: KafkaSettings) -> dict[str, Any]:
    transport, context = "PLAINTEXT", None
    if settings.kafka_uses_tls:
        transport = "SSL"
        context = tls_context(settings.kafka_ca_file, settings.kafka_cert_file, settings.kafka_key_file)
    if settings.kafka_login is None:
        return {"security_protocol": transport, "ssl_context": context}
    return {
        "security_protocol": f"SASL_{transport}",
        "ssl_context": context,
        "sasl_mechanism": settings.kafka_login,
        **_credentials(settings),
    }


def _credentials(settings: KafkaSettings) -> dict[str, Any]:
    if settings.kafka_token_file:
        return {"sasl_oauth_token_provider": tokens_in_file(settings.kafka_token_file)}
    if settings.kafka_token_command:
        return {"sasl_oauth_token_provider": tokens_of_command(settings.kafka_token_command)}
    assert settings.kafka_password is not None
    return {
        "sasl_plain_username": settings.kafka_username,
        "sasl_plain_password": settings.kafka_password.get_secret_value(),
    }


def _kafka_cause(error: Exception, settings: KafkaSettings) -> str:
    by_token = settings.kafka_login == "OAUTHBEARER"
    if isinstance(error, TokenError):
        return str(error.args[0])
    if isinstance(error, kafka_errors.SaslAuthenticationFailed):
        doubtful = "the token's expiry, issuer and audience" if by_token else "--kafka-username and the password"
        return f"it refused the login. Check {doubtful}."
    if isinstance(error, kafka_errors.UnsupportedSaslMechanismError):
        return f"it does not offer {settings.kafka_login}. Check the port, and --kafka-sasl-mechanism."
    login = "the token" if by_token else "--kafka-username"
    if isinstance(error, kafka_errors.IllegalSaslStateError):
        return f"it expects no SASL login on this port. Leave out {login}."
    return network_cause(error, "kafka") or (
        "it closed the connection. Check that this is a Kafka port, and that --kafka-tls, --kafka-cert-file and "
        f"{login} match what it expects."
    )
