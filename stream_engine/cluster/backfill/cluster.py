"""Handing slices to the workers of a Dask cluster."""

import logging
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import dask
import distributed

from stream_engine.cluster.backfill.job import Job
from stream_engine.cluster.backfill.slicing import SliceableHistory
from stream_engine.errors import StreamEngineError
from stream_engine.formats.messages.columns import to_bytes

_dask: Any = distributed  # Few of its functions have types.
_LOOPBACK = "127.0.0.1"
_CONFIG = {
    "distributed.admin.large-graph-warning-threshold": "1 TiB",
    "distributed.worker.profile.enabled": False,
    # A worker in a long numpy call sends no heartbeat, and one on this machine cannot be cut off unnoticed.
    "distributed.scheduler.worker-ttl": None,
    # For the moment until the HTTP ports are closed.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}


@contextmanager
def connect(scheduler: str | None, workers: int) -> Iterator[Any]:
    """A client of the scheduler at an address, or else of a private cluster of `workers` local processes."""
    with dask.config.set(_CONFIG), ExitStack() as stack:
        cluster = scheduler or stack.enter_context(_local_cluster(workers))
        try:
            client = _dask.Client(cluster)
        except (OSError, ValueError):
            raise StreamEngineError(f"No Dask scheduler answers at {scheduler}. Check --scheduler.") from None
        except TypeError:  # Dask's complaint that it has no TLS context.
            advice = "Give its CA, a certificate and a key in Dask's configuration, under distributed.comm.tls."
            raise StreamEngineError(f"The Dask scheduler at {scheduler} needs credentials. {advice}") from None
        with client:
            if not scheduler:
                client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.http_server.stop())
                client.register_plugin(_NoHttp())
            yield client


class _NoHttp(distributed.WorkerPlugin):
    """Closes a worker's HTTP port, which asks for no credentials. A worker that is restarted gets it too."""

    def setup(self, worker: Any) -> None:
        worker.http_server.stop()


def _local_cluster(workers: int) -> Any:
    """Dask runs the code that it is sent, and loopback is open to every user. So all need a key made for this run."""
    return _dask.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        memory_limit=None,
        host=_LOOPBACK,
        security=True,
        # Dask serves HTTP even with no dashboard, and by default on a fixed port.
        dashboard_address=f"{_LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
    )


def predict_all(client: Any, job: Job, history: SliceableHistory) -> Iterator[Any]:
    """The records of each slice, in order. A slice is handed out when a worker is free, so the quick take more."""
    workers = sum(client.nthreads().values())
    if not workers:
        raise StreamEngineError("The Dask scheduler has no workers. Start some with `dask worker`.")
    pending: deque[Any] = deque()
    try:
        for part in history.slices_for(workers):
            fragment = to_bytes(history.fragment(part))
            running = [future for future in pending if not future.done()]
            if len(running) >= workers:
                _dask.wait(running, return_when="FIRST_COMPLETED")
            pending.append(client.submit(job.predict, part, fragment, pure=False))
            while pending and pending[0].done():
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    except distributed.KilledWorker:
        raise StreamEngineError("Workers keep dying on one slice, most likely for want of memory. Use fewer.") from None
