"""DuckDB on one thread. Prints the CPU seconds of the job that it is given, and the digest of its answer."""

import json
import statistics
import sys
import time
from functools import partial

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
# The ordered pairs of payments are joined once, and a ring is put together from those.
RINGS = """
WITH two AS MATERIALIZED (
    SELECT a.src, a.dst AS via, b.dst, a.t AS first, b.t AS last FROM edges a JOIN edges b ON a.dst = b.src
    WHERE a.t < b.t AND b.t < a.t + 259200 AND a.src <> a.dst AND b.src <> b.dst),
onward AS MATERIALIZED (
    SELECT z.src AS goal, z.t, p.src, via, p.dst, first, last FROM edges z JOIN two p ON p.src = z.dst
    WHERE first >= z.t - 259200 AND last < z.t AND via <> z.src),
rings AS (
    SELECT z.t, p.t AS first, p.t AS times FROM edges z JOIN edges p ON p.src = z.dst AND p.dst = z.src
    WHERE p.t BETWEEN z.t - 259200 AND z.t - 1
    UNION SELECT t, first, first + last FROM onward WHERE dst = goal
    UNION SELECT o.t, first, first + last + p.t FROM onward o JOIN edges p ON p.src = o.dst AND p.dst = goal
    WHERE p.t > last AND p.t < o.t AND o.dst NOT IN (goal, o.src)
    UNION SELECT o.t, o.first, o.first + o.last + p.first + p.last
    FROM onward o JOIN two p ON p.src = o.dst AND p.dst = goal
    WHERE p.first > o.last AND p.last < o.t AND o.dst NOT IN (goal, o.src) AND p.via NOT IN (o.src, o.via))
SELECT count(*), sum((t + first + times) % 1000003) FROM rings"""
LARGE = (
    """SELECT count(DISTINCT ("from", "to")) FROM payments WHERE amount > 9990 AND channel = 'web' AND retries > 0"""
)


def join(query, connection, path):
    connection.register("columns", dict(zip(("src", "dst", "t"), np.load(path).T.copy(), strict=True)))
    connection.execute("CREATE TABLE edges AS SELECT src::TEXT AS src, dst::TEXT AS dst, t FROM columns")
    return _seconds(connection, f"CREATE OR REPLACE TABLE answer AS {query}"), connection.table("answer").fetchall()[0]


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
    work = {"payments": payments, "relay": partial(join, RELAY), "rings": partial(join, RINGS)}[sys.argv[1]]
    seconds, digest = work(duckdb.connect(config={"threads": 1}), *sys.argv[2:])
    print(json.dumps({"seconds": seconds, "digest": digest}))
