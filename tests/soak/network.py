"""Loopback TCP proxies in front of the servers, which can cut the way between any two of the soak's processes."""

import asyncio
import threading
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache, partial

import psutil

from stream_engine.demo.processes import LOOPBACK

SILENT, FORGETTING, RESETTING = MANNERS = ("silent", "forgetting", "resetting")
"""A silent cut holds all bytes, and delivers them when it ends. A forgetting one never does, as a firewall that has
lost its table. A resetting one closes the connections."""


@dataclass(eq=False)
class Cut:
    """`near` and `far` hold things that have a `pid`. If `far` is None, it stands for all others."""

    manner: str
    near: object
    far: list | None

    def parts(self, server, comes_from):
        """Whether it lies across a connection to `server`."""
        if server is self.near:
            return self.far is None or any(map(comes_from, self.far))
        return (self.far is None or server in self.far) and comes_from(self.near)


class Network:
    def __init__(self):
        self.links, self.cuts, self._listeners = set(), set(), []
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._call(self._close())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def route(self, server, address):
        """The address of a new proxy for one of a server's."""
        accept = partial(Link, self, server, int(address.rpartition(":")[2]))
        self._listeners.append(listener := self._call(self._loop.create_server(accept, LOOPBACK, 0)))
        return f"{LOOPBACK}:{listener.sockets[0].getsockname()[1]}"

    @contextmanager
    def cut(self, manner, near, far=None):
        cut = Cut(manner, near, far)
        self._call(self._change(self.cuts.add, cut))
        try:
            yield
        finally:
            self._call(self._change(self.cuts.remove, cut))

    def _call(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()

    async def _change(self, change, cut):
        change(cut)
        connections_of = cache(_connections_of)
        for link in list(self.links):
            link.follow_cuts(connections_of)

    async def _close(self):
        for listener in self._listeners:
            listener.close()
        for link in list(self.links):
            link.reset()
        await asyncio.sleep(0.1)


def _connections_of(pid):
    """The two ports of each connection that a process has made."""
    with suppress(psutil.NoSuchProcess):
        return {(c.laddr.port, c.raddr.port) for c in psutil.Process(pid).net_connections("tcp") if c.raddr}
    return set()


class Link(asyncio.Protocol):
    """One connection through a proxy. This is the client's end."""

    def __init__(self, network, server, port):
        self._server, self._network, self._port = server, network, port
        self._client = self._upstream = self._connecting = None
        self._forgotten = False
        self._origins = {}

    def connection_made(self, transport):
        self._client = transport
        self._network.links.add(self)
        self.follow_cuts()

    def follow_cuts(self, connections_of=_connections_of):
        def comes_from(thing):
            if thing not in self._origins:
                ports = tuple(self._client.get_extra_info(end)[1] for end in ("peername", "sockname"))
                self._origins[thing] = ports in connections_of(thing.pid)
            return self._origins[thing]

        manners = {cut.manner for cut in self._network.cuts if cut.parts(self._server, comes_from)}
        self._forgotten |= FORGETTING in manners
        held = bool(manners) or self._forgotten
        if RESETTING in manners:
            return self.reset()
        if not (held or self._connecting):
            self._connecting = asyncio.create_task(self._connect())
        for end in filter(None, (self._client, self._upstream)):
            (end.pause_reading if held or not self._upstream else end.resume_reading)()
        return None

    async def _connect(self):
        try:
            connecting = asyncio.get_running_loop().create_connection(
                partial(_Upstream, self._client), LOOPBACK, self._port
            )
            self._upstream, _ = await connecting
        except OSError:
            self.reset()
        else:
            (self.follow_cuts if self in self._network.links else self.reset)()

    def data_received(self, data):
        if not self._upstream.is_closing():
            self._upstream.write(data)

    def connection_lost(self, error):
        self._network.links.discard(self)
        if self._upstream:
            self._upstream.close()

    def reset(self):
        for end in filter(None, (self._client, self._upstream)):
            end.abort()


class _Upstream(asyncio.Protocol):
    def __init__(self, client):
        self._client = client

    def data_received(self, data):
        if not self._client.is_closing():
            self._client.write(data)

    def connection_lost(self, error):
        self._client.close()
