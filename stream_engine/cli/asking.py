"""What `explain` and `query` share: they ask either files or a running service."""

from pathlib import Path
from typing import Annotated, Any
from urllib.parse import SplitResult, urlencode, urlsplit

from pydantic import Field, SecretStr

from stream_engine.errors import InputError, StreamEngineError
from stream_engine.service.cleartext import CleartextSettings, is_loopback
from stream_engine.settings import Argument, FileSettings

TIMEOUT_S = 600
"""Long, since a service may have to replay its journal."""

OptionalFiles = Annotated[list[Path], Argument, Field(description="Files of updates to ask instead of a service.")]


class NoService(StreamEngineError):
    """Nothing answers at the address."""


class AskSettings(FileSettings, CleartextSettings):
    url: str = Field(default="http://127.0.0.1:6066", description="Without files, the address of any worker.")
    token: SecretStr | None = Field(default=None, description="The bearer token that the service asks for.")
    time_limit: float = Field(default=60, gt=0, description="On files, the most seconds to search for.")


def ask_service(settings: AskSettings, route: str, body: object) -> dict[str, Any]:
    """Post a question. No proxy is used and no redirect followed, so the token goes nowhere else."""
    from contextlib import closing
    from http.client import HTTPConnection, HTTPException, HTTPSConnection
    from ssl import SSLError

    import msgspec

    headers = {"Content-Type": "application/json"}
    if settings.token:
        token = settings.token.get_secret_value()
        if not (token.isascii() and token.isprintable()):
            raise InputError("--token: it may hold only printable ASCII characters.")
        headers["Authorization"] = f"Bearer {token}"
    try:
        url = _with_scheme(settings)
        opener = {"http": HTTPConnection, "https": HTTPSConnection}[url.scheme]
        connection = opener(url.hostname or "", url.port, timeout=TIMEOUT_S)
    except (KeyError, ValueError, HTTPException):
        raise InputError("--url: it should be like http://127.0.0.1:6066.") from None
    if settings.token:
        settings.check_token_url(url.geturl(), "Use https:// in --url")
    place = url.netloc.rpartition("@")[2]
    try:
        with closing(connection):
            path = f"{url.path.rstrip('/')}{route}?{urlencode({'graph': settings.graph})}"
            connection.request("POST", path, msgspec.json.encode(body), headers)
            response = connection.getresponse()
            answer = msgspec.json.decode(response.read(), type=dict[str, Any])
    except SSLError as error:
        advice = "Check its certificate. For a worker with no TLS in front, write http:// in --url."
        raise StreamEngineError(f"TLS with {place} failed ({error.reason}). {advice}") from None
    except OSError as error:
        reason = error.strerror or error
        raise NoService(f"No service answers at {place}: {reason}. Check --url, or name files.") from None
    except (HTTPException, msgspec.DecodeError, UnicodeError):
        raise StreamEngineError(f"What answers at {place} is not stream-engine. Check --url.") from None
    if response.status != 200:
        raise StreamEngineError(str(answer.get("error", f"{place} answered with status {response.status}.")))
    return answer


def _with_scheme(settings: AskSettings) -> SplitResult:
    """An address with no scheme means HTTPS if a token is to leave the machine, and else HTTP."""
    if "://" in settings.url:
        return urlsplit(settings.url)
    url = urlsplit(f"http://{settings.url}")
    return url._replace(scheme="https") if settings.token and not is_loopback(url.hostname or "") else url
