"""Who may ask.

With no token, a worker listens on loopback alone and trusts the machine's programs, but not the pages in its
browser. With a token, the token is what counts. It is never a cookie, so no browser sends it unasked.
"""

import hmac
from urllib.parse import urlsplit

from aiohttp import web

from stream_engine.errors import InputError
from stream_engine.service.cleartext import is_loopback
from stream_engine.web.refusals import Refusal

_POLICY = (
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    # With these two, the browser itself refuses to turn any string into markup.
    "require-trusted-types-for 'script'",
    "trusted-types 'none'",
)
SAFETY_HEADERS = {
    "Content-Security-Policy": "; ".join(_POLICY),
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def check_exposure(host: str, token: str | None) -> None:
    """Refuse settings that would leave the API open to other machines."""
    if token is None and not is_loopback(host):
        raise InputError(
            f"--host {host} lets other machines read and write the graphs. Set a token too, in STREAM_ENGINE_TOKEN."
        )
    if token is not None and not (token and token.isascii() and token.isprintable() and " " not in token):
        raise InputError("The token is empty, or has a space or a character that is not ASCII. Choose another.")


def admit(request: web.Request, token: str | None) -> None:
    """Raise a Refusal unless the request may read data or write."""
    if token is None:
        _check_host(request)
    _check_origin(request)
    if token is not None:
        _check_token(request, token)


def _check_host(request: web.Request) -> None:
    """A site that points its own name at 127.0.0.1 is the same origin to the browser. Only `Host` gives it away."""
    try:
        name = urlsplit(f"//{request.host}").hostname or ""
    except ValueError:
        name = ""
    if not is_loopback(name):
        raise Refusal(403, "With no token, this worker answers only to localhost. Use that name, or set a token.")


def _check_origin(request: web.Request) -> None:
    """Browsers say where a request comes from, in one of two headers. Other clients send neither."""
    if site := request.headers.get("Sec-Fetch-Site"):
        foreign = site not in ("same-origin", "none")
    else:
        origin = request.headers.get("Origin")
        foreign = origin is not None and origin.partition("://")[2] != request.host
    if foreign:
        raise Refusal(403, "Pages of other sites may not use this API. Call it from a server.")


def _check_token(request: web.Request, token: str) -> None:
    scheme, _, offered = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() != "bearer" or not offered.isascii() or not hmac.compare_digest(offered.strip(), token):
        raise Refusal(401, "The token is missing or wrong. Send it as `Authorization: Bearer TOKEN`.")


async def add_safety_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(SAFETY_HEADERS)
    response.headers.setdefault("Cache-Control", "no-cache" if isinstance(response, web.FileResponse) else "no-store")
