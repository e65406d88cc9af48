"""`stream-engine demo` as a process, for tests."""

import os
import re
import subprocess
import sys
from contextlib import contextmanager
from types import SimpleNamespace

from stream_engine.demo.pacing import PACED_PROGRAM
from stream_engine.demo.servers import EmbeddedBroker
from tests.demo.waiting import wait_for

ELSEWHERE = "127.1"
"""The system reads it as 127.0.0.1, while the guards take it for another machine. So their tests stay on this one."""


def program_for(broker):
    """The command that runs `stream-engine` on this broker."""
    return PACED_PROGRAM if isinstance(broker, EmbeddedBroker) else (sys.executable, "-m", "stream_engine")


@contextmanager
def running_demo(folder, *flags):
    """A demo whose shop is open, with its `process`, dashboard `url`, `output()` so far and `scratch` folder."""
    log, scratch = folder / "demo.log", folder / "scratch"
    scratch.mkdir()
    # A setting for another service must not reach the demo's worker.
    env = os.environ | {
        "TMPDIR": str(scratch),
        "STREAM_ENGINE_PREFIX": "other.",
        "TTY_COMPATIBLE": "0",
        "NO_COLOR": "1",
    }
    with log.open("wb") as output:
        command = [sys.executable, "-m", "stream_engine", "demo", *flags]
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, env=env)
    demo = SimpleNamespace(process=process, scratch=scratch, output=lambda: log.read_text(errors="replace"))
    try:
        demo.url = shown(demo, r"Dashboard: (\S+)\n")[1]
        yield demo
    finally:
        process.kill()
        process.wait()


def shown(demo, pattern):
    wait_for(lambda: demo.process.poll() is not None or re.search(pattern, demo.output()), demo.output)
    found = re.search(pattern, demo.output())
    assert found, demo.output()
    return found
