"""Waiting for a state, and watching processes."""

import asyncio
import subprocess
import time

DEADLINE_S = 120


def wait_for(condition, explain=lambda: ""):
    """The first true value that `condition` gives."""
    deadline = time.monotonic() + DEADLINE_S
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still waiting after {DEADLINE_S} s\n{explain()}"
        time.sleep(0.05)
    return value


async def eventually(ask):
    """The first true value that the coroutine function `ask` gives."""
    async with asyncio.timeout(DEADLINE_S):
        while not (value := await ask()):
            await asyncio.sleep(0.05)
    return value


def living_processes():
    """The parent of each process. One that has ended, but that nobody has waited for, does not count."""
    table = subprocess.run(["ps", "-A", "-o", "pid=,ppid=,stat="], capture_output=True, text=True, check=True).stdout
    rows = [line.split() for line in table.splitlines()]
    return {int(pid): int(parent) for pid, parent, state in rows if not state.startswith("Z")}


def descendants(pid):
    parents, found = living_processes(), {pid}
    while more := {child for child, parent in parents.items() if parent in found} - found:
        found |= more
    return found - {pid}


def wait_until_gone(pids):
    wait_for(lambda: not pids & living_processes().keys(), lambda: pids & living_processes().keys())
