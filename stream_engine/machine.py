"""The clock and the cores."""

import os
import time


def now_ms() -> int:
    return time.time_ns() // 1_000_000


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def breathe() -> None:
    """Let signals and other threads through. Compiled loops call it, since only interpreted code does that."""
