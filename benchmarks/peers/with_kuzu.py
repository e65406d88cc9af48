"""Kuzu on one thread, in memory. Prints, for each query, its CPU seconds and its count or its number of rows."""

import json
import statistics
import sys
import time

import kuzu


def main(nodes, edges, *queries):
    connection, answers = kuzu.Connection(kuzu.Database(":memory:"), num_threads=1), []
    connection.execute("CREATE NODE TABLE N(id STRING PRIMARY KEY, age INT64)")
    connection.execute("CREATE REL TABLE f(FROM N TO N)")
    connection.execute(f"COPY N FROM '{nodes}' (header = false)")
    connection.execute(f"COPY f FROM '{edges}' (header = false)")
    for query in queries:
        seconds = []
        for _ in range(3):
            started = time.process_time()
            rows = connection.execute(query).rows_as_dict().get_all()
            seconds.append(time.process_time() - started)
        answers.append({"seconds": statistics.median(seconds), "digest": rows[0].get("n", len(rows))})
    print(json.dumps(answers))


if __name__ == "__main__":
    main(*sys.argv[1:])
