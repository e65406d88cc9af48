"""`stream-engine serve`."""

import asyncio
import gc
import logging
import signal
from contextlib import suppress

from stream_engine import compiled
from stream_engine.service.settings import ServeSettings

YOUNG_OBJECTS = 100_000

log = logging.getLogger("stream_engine.service")


def main(settings: ServeSettings) -> None:
    """Run a worker of the service, until SIGTERM or Ctrl-C. Start more to scale out.

    It creates the topics that are missing. --rules gives the rules of a new service; after that, the rules in force
    are used, and `rules apply` changes them.
    """
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", level=logging.WARNING)
    logging.getLogger("stream_engine").setLevel(logging.INFO)
    for library in ("aiokafka", "faust", "mode"):
        # They log every retry, many times a second. The worker says what matters, once.
        logging.getLogger(library).setLevel(logging.CRITICAL)
    logging.getLogger("asyncio").addFilter(_is_news)
    with suppress(asyncio.CancelledError):
        asyncio.run(_serve(settings))


def _is_news(record: logging.LogRecord) -> bool:
    """aiokafka puts one error into many futures, and asyncio reports each that nobody waited for."""
    from aiokafka.errors import KafkaError

    is_kafkas = record.exc_info and isinstance(record.exc_info[1], KafkaError)
    return not is_kafkas and "Sender._send_produce_req" not in record.getMessage()  # A retry by a fenced producer.


async def _serve(settings: ServeSettings) -> None:
    task, loop = asyncio.current_task(), asyncio.get_running_loop()
    assert task
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, lambda: task.cancelling() or task.cancel())

    from stream_engine.service.worker import KafkaWorker
    from stream_engine.web.server import check_address, serving

    check_address(settings)
    # A batch makes thousands of objects that hold no cycles. By default, the collector would take a fifth of the time.
    gc.freeze()
    gc.set_threshold(YOUNG_OBJECTS)
    async with KafkaWorker(settings) as worker, serving(worker) as url:
        log.info("The core is %s.", compiled.mode())
        log.info("The dashboard and the API are at %s", url)
        await worker.wait_ready()
        log.info("Worker %s is ready.", worker.name)
        await worker.wait_failed()
