"""DuckDB on one thread. Prints the CPU seconds of relay's join or of reading payments, and the digest of its answer."""

import json
import statistics
import sys
import time

import duckdb
import numpy as np

# Buckets as long as the window turn the range join into two equality joins.
RELAY = """
SELECT count(*), sum((a::BIGINT * 7919 + c::BIGINT + t) % 1000003) FROM (
    SELECT DISTINCT earlier.src AS a, later.dst AS c, later.t
    FROM edges later
    JOIN (SELECT *, t // 1000 + step AS bucket FROM edges, (VALUES (0), (1)) steps(step)) earlier
      ON earlier.dst = later.src AND earlier.bucket = later.t // 1000
    WHERE earlier.t BETWEEN later.t - 1000 AND later.t - 1 AND earlier.src <> later.dst)"""
LARGE = (
    """SELECT count(DISTINCT ("from", "to")) FROM payments WHERE amount > 9990 AND channel = 'web' AND retries > 0"""
)


def relay(connection, path):
    connection.register("columns", dict(zip(("src", "dst", "t"), np.load(path).T.copy(), strict=True)))
    connection.execute("CREATE TABLE edges AS SELECT src::TEXT AS src, dst::TEXT AS dst, t FROM columns")
    return _seconds(connection, f"CREATE OR REPLACE TABLE answer AS {RELAY}"), connection.table("answer").fetchall()[0]


def payments(connection, path, parquet):
    seconds = _seconds(connection, "CREATE OR REPLACE TABLE payments AS FROM read_csv(?)", [path])
    connection.table("payments").write_parquet(parquet)
    return seconds, connection.execute(LARGE).fetchone()[0]


def _seconds(connection, *statement):
    seconds = []
    for _ in range(3):
        started = time.process_time()
        connection.execute(*statement)
        seconds.append(time.process_time() - started)
    return statistics.median(seconds)


if __name__ == "__main__":
    work = payments if sys.argv[1].endswith(".csv") else relay
    seconds, digest = work(duckdb.connect(config={"threads": 1}), *sys.argv[1:])
    print(json.dumps({"seconds": seconds, "digest": digest}))
