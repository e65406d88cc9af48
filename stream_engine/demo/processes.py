"""Child processes that cannot outlive this one, and servers built on them."""

import os
import signal
import socket
import subprocess
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

from stream_engine.errors import StreamEngineError

LOOPBACK = "127.0.0.1"
START_TIMEOUT_S = 300
STOP_TIMEOUT_S = 60
PORT_ATTEMPTS = 5


class LaunchError(StreamEngineError):
    """A local server did not start."""


class Child:
    """A process, in a group of its own, whose output is appended to a file.

    The group's leader is a shell that waits for the end of a pipe from us and then kills the group. The pipe ends
    however we do, SIGKILL included. Linux's parent-death signal would not do: it follows the starting thread.
    """

    def __init__(self, command: Sequence[str | Path], log: Path, env: Mapping[str, str] | None = None) -> None:
        # The kernel sends SIGHUP to an orphaned group that has a frozen member.
        watch = ["/bin/sh", "-c", "trap '' HUP; read line; kill -KILL 0"]
        self._watcher = subprocess.Popen(watch, stdin=subprocess.PIPE, process_group=0)
        try:
            with log.open("ab") as output:
                self._process = subprocess.Popen(
                    command,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=output,
                    env=env,
                    process_group=self._watcher.pid,
                )
        except OSError as error:
            self._watcher.communicate()
            raise LaunchError(f"Cannot run {command[0]}: {error.strerror}.") from None
        self.pid = self._process.pid

    @property
    def running(self) -> bool:
        return self._process.poll() is None

    def wait(self) -> int:
        """Wait for the process to end, and return its exit status."""
        try:
            return self._process.wait()
        finally:
            self.kill()

    def stop(self, timeout_s: float = STOP_TIMEOUT_S) -> int:
        """Ask the process to end, kill it if it does not in time, and return its exit status."""
        self._process.terminate()
        self._process.send_signal(signal.SIGCONT)
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(timeout_s)
        return self.kill()

    def kill(self) -> int:
        """End the process and all that it started, at once, and return its exit status."""
        self._process.kill()
        if self._watcher.returncode is None:
            self._watcher.communicate()
        return self._process.wait()


class Port:
    """A loopback port, by default any free one, kept from other programs even while its server is down.

    Linux hands out no port that is bound, yet lets a server that sets SO_REUSEADDR listen on one that is only bound.
    Other systems refuse that, so there the port is merely free now.
    """

    def __init__(self, number: int = 0) -> None:
        self._socket = socket.socket()
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            self._socket.bind((LOOPBACK, number))
        except OSError as error:
            self.release()
            raise LaunchError(f"Cannot listen on port {number}: {error.strerror}. Choose another --port.") from None
        self.number: int = self._socket.getsockname()[1]
        if sys.platform != "linux":
            self.release()

    def release(self) -> None:
        self._socket.close()


class Server(ABC):
    """A server on loopback with its data in `folder`. Started again, it has the same ports and data.

    As a context manager, it starts on entry and is killed on exit.
    """

    name: str
    ready_text: str
    """What the server prints once it listens. An open port would not tell: another program may have taken it."""
    port_count = 1
    env: Mapping[str, str] | None = None

    def __init__(self, folder: Path, port: int = 0) -> None:
        self._first_port = port
        self.folder = folder.resolve()
        self.log = self.folder / "server.log"
        self.ports: list[int] = []
        self._reservations = ExitStack()
        self._child: Child | None = None

    @abstractmethod
    def prepare(self) -> Sequence[str | Path]:
        """Write what the server needs to run on `self.ports`, and return its command."""

    @property
    def port(self) -> int:
        return self.ports[0]

    @property
    def address(self) -> str:
        return f"{LOOPBACK}:{self.port}"

    @property
    def running(self) -> bool:
        return self._child is not None and self._child.running

    @property
    def pid(self) -> int:
        """The id of the process that was started last."""
        assert self._child
        return self._child.pid

    def start(self) -> None:
        """Start the server, unless it runs, and wait until it listens."""
        if self.running:
            return
        self.folder.mkdir(parents=True, exist_ok=True)
        first_start = not self.ports
        for _ in range(PORT_ATTEMPTS):
            if first_start:
                self.reserve_ports()
            output = self._launch()
            if self.running:
                return
            if "already in use" not in output:
                break
        raise LaunchError(f"{self.name} did not start: {complaint(output)}")

    def stop(self) -> None:
        """Shut the server down cleanly."""
        if self._child:
            self._child.stop()

    def kill(self) -> None:
        """End the server as a crash would."""
        if self._child:
            self._child.kill()

    def send_signal(self, number: int) -> None:
        """Signal the running server; SIGSTOP freezes it and SIGCONT wakes it."""
        if self.running:
            os.kill(self.pid, number)

    def close(self) -> None:
        """Kill the server and give up its ports."""
        self.kill()
        self._reservations.close()

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def reserve_ports(self) -> None:
        """Choose the ports. `start` does so, unless they had to be known earlier."""
        ports = [Port(self._first_port), *(Port() for _ in range(1, self.port_count))]
        for port in ports:
            self._reservations.callback(port.release)
        self.ports = [port.number for port in ports]

    def _launch(self) -> str:
        """Run the server until it is ready or has ended, and return what it printed."""
        self.kill()
        self.log.touch()
        with self.log.open(errors="replace") as log:
            log.seek(0, os.SEEK_END)
            self._child = child = Child(self.prepare(), self.log, self.env)
            deadline = time.monotonic() + START_TIMEOUT_S
            output = ""
            while self.ready_text not in output:
                if not child.running or time.monotonic() > deadline:
                    child.kill()
                    return output + log.read()
                time.sleep(0.02)
                output += log.read()
            return output


def complaint(output: str) -> str:
    """The line of a server's output that most likely says why it ended."""
    lines = [line.strip() for line in output.splitlines() if line.strip() and not line.startswith("\t")]
    errors = [line for line in lines if any(word in line.lower() for word in ("error", "exception", "fail"))]
    return (errors or lines or ["it printed nothing."])[-1]
