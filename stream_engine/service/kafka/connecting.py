"""Client arguments for Kafka, and a check that says in one line why it cannot be used."""

import logging
import ssl
from functools import partial
from typing import Any

from aiokafka import errors as kafka_errors

from stream_engine.service.connections import CHECK_TIMEOUT_S, UnreachableError, network_cause, tls_context
from stream_engine.service.endpoints import KafkaSettings
from stream_engine.service.kafka.private import first_answer, greet_broker

# At DEBUG, aiokafka logs every request in full, and the request that logs in holds the password.
logging.getLogger("aiokafka.conn").addFilter(lambda record: record.levelno > logging.DEBUG)


def kafka_arguments(settings: KafkaSettings) -> dict[str, Any]:
    """Keyword arguments for aiokafka's producer, consumer and admin client."""
    return {"bootstrap_servers": settings.kafka.split(","), **_security(settings)}


async def check_kafka(settings: KafkaSettings) -> None:
    """Raise UnreachableError unless one of the brokers answers."""
    security = _security(settings)
    brokers = [broker.rpartition(":") for broker in settings.kafka.split(",")]
    try:
        await first_answer(
            partial(greet_broker, host.strip("[]"), int(port), CHECK_TIMEOUT_S, security) for host, _, port in brokers
        )
    except (OSError, kafka_errors.KafkaError) as error:
        raise UnreachableError(f"Cannot use Kafka at {settings.kafka}: {_kafka_cause(error, settings)}") from None


def _security(settings: KafkaSettings) -> dict[str, Any]:
    context = _kafka_tls(settings)
    transport = "SSL" if context else "PLAINTEXT"
    if settings.kafka_password is None:
        return {"security_protocol": transport, "ssl_context": context}
    return {
        "security_protocol": f"SASL_{transport}",
        "ssl_context": context,
        "sasl_mechanism": settings.kafka_sasl_mechanism,
        "sasl_plain_username": settings.kafka_username,
        "sasl_plain_password": settings.kafka_password.get_secret_value(),
    }


def _kafka_tls(settings: KafkaSettings) -> ssl.SSLContext | None:
    if settings.kafka_tls or settings.kafka_ca_file or settings.kafka_cert_file:
        return tls_context(settings.kafka_ca_file, settings.kafka_cert_file, settings.kafka_key_file)
    return None


def _kafka_cause(error: Exception, settings: KafkaSettings) -> str:
    if isinstance(error, kafka_errors.SaslAuthenticationFailed):
        return "it refused the login. Check --kafka-username and the password."
    if isinstance(error, kafka_errors.UnsupportedSaslMechanismError):
        return f"it does not offer {settings.kafka_sasl_mechanism}. Check --kafka-sasl-mechanism."
    if isinstance(error, kafka_errors.IllegalSaslStateError):
        return "it expects no SASL login on this port. Leave out --kafka-username."
    return network_cause(error, "kafka") or (
        "it closed the connection. Check that this is a Kafka port, and that --kafka-tls, --kafka-cert-file and "
        "--kafka-username match what it expects."
    )
