"""`make bench`: the engine and `run` against their targets, as a Markdown table."""

import argparse
import os
import sys
from functools import partial
from pathlib import Path


def main():
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    from benchmarks import beside_peers, cliffs, engine_alone, files, language, learning_commands, whole_run
    from benchmarks.measuring import HEADER
    from stream_engine import compiled

    if compiled.mode() != "compiled":
        print("The core is not compiled, so these figures are not the product's.", file=sys.stderr)
    modules = (beside_peers, engine_alone, cliffs, language, whole_run, files, learning_commands)
    parts = {part.__name__: part for module in modules for part in module.PARTS}
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(parts)}; all by default")
    parser.add_argument("--icews14", type=Path, help="the folder of ICEWS14, which many_rules needs")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    parts["many_rules"] = partial(whole_run.many_rules, arguments.icews14)
    print(HEADER)
    for name in arguments.parts or parts:
        if name == "many_rules" and not arguments.icews14:
            print("Left out many_rules, which needs --icews14.", file=sys.stderr)
            continue
        for row in parts[name]():
            print(row, flush=True)


if __name__ == "__main__":
    main()
