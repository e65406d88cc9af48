"""Runs the properties on a range of seeds, and prints each failure as a small case."""

import argparse
import sys

from tests.properties.checks import PROPERTIES
from tests.properties.features import FAMILIES
from tests.properties.shrinking import failure, report


def families(text):
    names = FAMILIES if text == "all" else tuple(text.split(","))
    if unknown := set(names) - set(FAMILIES):
        raise argparse.ArgumentTypeError(f"no such family: {', '.join(sorted(unknown))}")
    return names


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.properties", description=__doc__)
    parser.add_argument("start", type=int, help="the first seed")
    parser.add_argument("stop", type=int, help="the seed after the last")
    parser.add_argument("checks", nargs="*", default=list(PROPERTIES), help=f"of {', '.join(PROPERTIES)}; default all")
    parser.add_argument("--failures", type=int, default=1, help="stop after so many")
    parser.add_argument("--batches", type=int, default=0, help="pass over the cases with fewer batches")
    parser.add_argument(
        "--with", dest="families", type=families, default=(), help=f"all, or some of {','.join(FAMILIES)}"
    )
    arguments = parser.parse_args()

    failures = batches = 0
    for seed in range(arguments.start, arguments.stop):
        for wanted in (PROPERTIES[name] for name in arguments.checks):
            check, case = wanted.check, wanted.case(seed, families=arguments.families)
            if len(case.batches) < arguments.batches:
                continue
            batches += len(case.batches)
            if failure(check, case):
                print(report(check, case), end="\n\n", flush=True)
                failures += 1
                break
        if failures == arguments.failures:
            break
    print(f"{failures} failures in seeds {arguments.start} to {seed}, which had {batches:,} batches")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main())
