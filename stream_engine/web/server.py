"""Serves a worker's API and dashboard."""

import errno
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache, partial
from pathlib import Path

import aiohttp
import msgspec
from aiohttp import web
from yarl import URL

from stream_engine.errors import InputError
from stream_engine.formats.messages.models import MAX_MESSAGE_BYTES
from stream_engine.service.settings import ServeSettings
from stream_engine.service.status import NotHereError
from stream_engine.service.worker import KafkaWorker
from stream_engine.web.guards import add_safety_headers, admit, check_exposure
from stream_engine.web.openapi import document
from stream_engine.web.owners import forward
from stream_engine.web.parameters import OfGraph, read_body, read_query
from stream_engine.web.refusals import answer_errors
from stream_engine.web.routes import ROUTES, Route
from stream_engine.web.site import WebContext

STATIC = Path(__file__).with_name("static")

# Python takes these from the system, and some systems call JavaScript plain text, which no browser runs as a module.
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_EVERY_ADDRESS = {"0.0.0.0": "127.0.0.1", "::": "::1"}
_LONGEST_REQUEST_LINE = 65_536


@asynccontextmanager
async def serving(worker: KafkaWorker) -> AsyncIterator[str]:
    """Serve on the worker's `host` and `port`, and give the address to open. Port 0 takes any that is free."""
    settings = worker.settings
    with _bind(settings) as listener:
        port = listener.getsockname()[1]
        async with aiohttp.ClientSession() as client:
            site = WebContext(worker, _advertised(settings, port), client)
            runner = web.AppRunner(
                application(site, _token(settings)),
                access_log=None,
                auto_decompress=False,
                shutdown_timeout=2,
                max_line_size=_LONGEST_REQUEST_LINE,
            )
            async with site.running():
                await runner.setup()
                try:
                    await web.SockSite(runner, listener).start()
                    yield _url(_EVERY_ADDRESS.get(settings.host, settings.host), port)
                finally:
                    site.subscriptions.close()
                    await runner.cleanup()


def check_address(settings: ServeSettings) -> None:
    """Fail as `serving` would, before the worker joins the others and makes them rebalance for nothing."""
    _bind(settings).close()


def _token(settings: ServeSettings) -> str | None:
    return None if settings.token is None else settings.token.get_secret_value()


def _bind(settings: ServeSettings) -> socket.socket:
    check_exposure(settings.host, _token(settings))
    if settings.token is not None:
        remedy = "Other workers pass it on to this one there. Put a proxy with TLS in --advertise-url"
        settings.check_token_url(_advertised(settings, settings.port), remedy)
    return _listen(settings.host, settings.port)


def _advertised(settings: ServeSettings, port: int) -> str:
    """Where other workers reach this one."""
    own_name = socket.gethostname() if settings.host in ("", *_EVERY_ADDRESS) else settings.host
    return settings.advertise_url or _url(own_name, port)


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise InputError(f"Port {port} is taken. Stop what is using it, or choose another with --port.") from None
        cause = (error.strerror or str(error)).partition(" (while")[0]
        raise InputError(f"Cannot listen on {host}, port {port}: {cause}. Check --host and --port.") from None


def _url(host: str, port: int) -> str:
    return str(URL.build(scheme="http", host=host, port=port))


def application(site: WebContext, token: str | None) -> web.Application:
    app = web.Application(middlewares=[answer_errors], client_max_size=MAX_MESSAGE_BYTES)
    app.on_response_prepare.append(add_safety_headers)
    for route in ROUTES:
        app.router.add_route(route.method, route.path, partial(_handle, route, site, token))
    app.router.add_get("/openapi.json", _describe)
    app.router.add_get("/", partial(_send_file, STATIC / "index.html"))
    for path in STATIC.rglob("*"):
        if path.suffix in _MEDIA_TYPES and path.name != "index.html":
            app.router.add_get(f"/static/{path.relative_to(STATIC).as_posix()}", partial(_send_file, path))
    return app


async def _handle(route: Route, site: WebContext, token: str | None, request: web.Request) -> web.StreamResponse:
    if not route.public:
        admit(request, token)
    query = read_query(request, route.query)
    body = [await read_body(request, route.body)] if route.body else []
    try:
        answer = await route.handler(site, request, query, *body)
    except NotHereError:
        assert isinstance(query, OfGraph)
        return await forward(request, query.graph, site.directory, site.client, site.worker.settings)
    if isinstance(answer, web.StreamResponse):
        return answer
    return web.Response(body=msgspec.json.encode(answer), status=route.status, content_type="application/json")


async def _describe(request: web.Request) -> web.Response:
    return web.Response(body=_description(), content_type="application/json")


@cache
def _description() -> bytes:
    return msgspec.json.format(msgspec.json.encode(document()))


async def _send_file(path: Path, request: web.Request) -> web.FileResponse:
    return web.FileResponse(path, headers={"Content-Type": f"{_MEDIA_TYPES[path.suffix]}; charset=utf-8"})
