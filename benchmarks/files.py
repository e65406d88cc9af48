"""`stream-engine run` on tables, as a whole process."""

import tempfile
from collections import defaultdict
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.measuring import Row, agree, ask_peer, measured
from benchmarks.whole_run import RUN
from benchmarks.workloads import zipf_pairs

PAYMENT_RULES = """
RULE large MATCH (a)-[e:pays]->(b) WHERE e.amount > 9990 AND e.channel = 'web' AND e.retries > 0
  DEDUCE (a)-[:paid_much]->(b);
"""
ROWS = 500_000
TURNS = 5


def payments(count=ROWS, unread=0):
    """A header and rows, a second apart, with three attributes that the rule reads and some that it does not."""
    random = np.random.default_rng(5)
    ends = zipf_pairs(count, 100_000)
    columns = {
        "from": np.char.add("u", ends[:, 0].astype(str)),
        "to": np.char.add("u", ends[:, 1].astype(str)),
        "time": np.datetime_as_string(np.datetime64("2025-01-01T00:00:00") + np.arange(count), timezone="UTC"),
        "amount": (random.integers(1_000_000, size=count) / 100).astype(str),
        "channel": random.choice(["web", "app", "branch"], count),
        "retries": random.integers(4, size=count).astype(str),
    }
    for number in range(unread):
        values = random.integers(100_000, size=count).astype(str)
        columns[f"other_{number}"] = np.char.add("code ", values) if number % 2 else values
    return [",".join(columns), *map(",".join, zip(*(cells.tolist() for cells in columns.values()), strict=True))]


def _german(line):
    src, dst, time, amount, *rest = line.split(",")
    return ";".join([src, dst, f"{time[8:10]}.{time[5:7]}.{time[:4]} {time[11:19]}", amount.replace(".", ","), *rest])


def tables():
    header, *rows = payments()
    forms = {
        "plain": [header, *rows],
        "with 20 more columns": payments(unread=20),
        "newest first": [header, *reversed(rows)],
        "with German dates and numbers": [header.replace(",", ";"), *map(_german, rows)],
        "with every cell quoted": ['"' + line.replace(",", '","') + '"' for line in (header, *rows)],
    }
    with tempfile.TemporaryDirectory() as name:
        rules, out, parquet = Path(name, "rules"), Path(name, "out"), Path(name, "table.parquet")
        rules.write_text(PAYMENT_RULES)
        files = {form: Path(name, f"{number}.csv") for number, form in enumerate(forms)}
        for form, path in files.items():
            path.write_text("\n".join(forms.pop(form)) + "\n")
        files["as Parquet"], seconds = parquet, defaultdict(list)
        for _ in range(TURNS):
            duckdb = ask_peer("duckdb", "payments", files["plain"], parquet)
            seconds["DuckDB"].append(duckdb["seconds"])
            for form, path in files.items():
                seconds[form].append(measured([*RUN, "--rules", rules, "--label", "pays", path], out).seconds)
                agree("DuckDB", duckdb["digest"], len(out.read_bytes().splitlines()))
    plain, theirs = median(seconds.pop("plain")), median(seconds.pop("DuckDB"))
    yield Row.cost("`run` on 500,000 CSV rows", plain, "DuckDB's read", theirs, at_most=12)
    for form, times in seconds.items():
        yield Row.cost(f"The same, {form}", median(times), "plain", plain, at_most=1.3 if "20" in form else None)


def sorting():
    """The rows are shuffled. With no rules and no history, the engine keeps next to nothing."""
    peaks = []
    with tempfile.TemporaryDirectory() as name:
        rules, table = Path(name, "rules"), Path(name, "table.csv")
        rules.write_text("")
        for count in (2_000_000, 8_000_000):
            with table.open("w") as file:
                file.write("from,to,time\n")
                rows = np.column_stack([zipf_pairs(count, 100_000), np.random.default_rng(6).permutation(count)])
                np.savetxt(file, rows, "%d", ",")
            flags = ["--rules", rules, "--label", "pays", "--history", "0", "--time-unit", "s"]
            peaks.append(measured([*RUN, *flags, table], Path(name, "out")).peak_bytes)
    small, large = (f"{peak / 2**20:.0f} MiB" for peak in peaks)
    ratio = peaks[1] / peaks[0]
    yield Row(
        "Peak memory of `run` on 8M shuffled rows", large, f"2M: {small}", f"{ratio:.2f}", "≤ 1.25", ratio <= 1.25
    )


PARTS = (tables, sorting)
