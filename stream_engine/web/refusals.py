"""Errors as HTTP answers. Each is a JSON object whose `error` is one line for the user."""

import logging

from aiohttp import web
from aiohttp.typedefs import Handler
from aiokafka.errors import KafkaError
from redis import RedisError

from stream_engine.errors import InputError, LimitError, RuleError, StreamEngineError
from stream_engine.service.kafka.broker import patience

logger = logging.getLogger(__name__)

KAFKA_PATIENCE_S = 5
"""A client is better served by a refusal than by a wait for a fail-over."""

_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}, 503: {"Retry-After": "1"}}


class Refusal(StreamEngineError):
    """A request is turned down with an HTTP status."""

    def __init__(self, status: int, reason: str) -> None:
        super().__init__(reason)
        self.status = status


@web.middleware
async def answer_errors(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        with patience(KAFKA_PATIENCE_S):
            return await handler(request)
    except Refusal as error:
        return _answer(error.status, str(error))
    except (InputError, RuleError) as error:
        return _answer(400, str(error))
    except LimitError as error:
        return _answer(422, str(error))
    except StreamEngineError as error:
        return _answer(503, str(error))
    except (KafkaError, TimeoutError):
        return _answer(503, "Kafka does not answer, and this needs it. Try again when it is back.")
    except RedisError:
        return _answer(503, "Redis does not answer, and this needs it. The stream goes on; try again when it is back.")
    except web.HTTPRequestEntityTooLarge:
        return _answer(413, f"The body is larger than {request.client_max_size // 2**20} MiB. Split it.")
    except web.HTTPError as error:
        answer = _answer(error.status, f"{error.reason}: {request.method} {request.path}. See /openapi.json.")
        if "Allow" in error.headers:
            answer.headers["Allow"] = error.headers["Allow"]
        return answer
    except (ConnectionError, web.RequestPayloadError):
        return _answer(400, "The body broke off, or is not encoded as its headers say. Send it again.")
    except Exception:
        logger.exception("%s %s failed", request.method, request.path)
        return _answer(500, "The worker failed to answer. Its log has the cause.")


def _answer(status: int, reason: str) -> web.Response:
    return web.json_response({"error": reason}, status=status, headers=_HEADERS.get(status))
