"""DuckDB on one thread. Prints the CPU seconds of relay's join, and the digest of its answer."""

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


def main(path):
    connection = duckdb.connect(config={"threads": 1})
    connection.register("columns", dict(zip(("src", "dst", "t"), np.load(path).T.copy(), strict=True)))
    connection.execute("CREATE TABLE edges AS SELECT src::TEXT AS src, dst::TEXT AS dst, t FROM columns")
    seconds = []
    for _ in range(3):
        started = time.process_time()
        digest = connection.execute(RELAY).fetchall()[0]
        seconds.append(time.process_time() - started)
    print(json.dumps({"seconds": statistics.median(seconds), "digest": digest}))


if __name__ == "__main__":
    main(*sys.argv[1:])
