"""Train each kind of link predictor with the default options, and rank the test links.

python -m benchmarks.link_models CODEX_S OUT

The data folder has train.txt, valid.txt, valid_negatives.txt and test.txt. The models are written to OUT.
"""

import argparse
import json
from pathlib import Path
from time import process_time

from stream_engine.learning.models.training import TrainingOptions, rank_links, train


def read_links(folder, name):
    return [tuple(line.split("\t")) for line in (folder / f"{name}.txt").read_text().splitlines()]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path)
    arguments = parser.parse_args()
    links, valid, negatives, test = (
        read_links(arguments.data, name) for name in ("train", "valid", "valid_negatives", "test")
    )
    arguments.out.mkdir(exist_ok=True)
    for kind in ("complex", "simple"):
        start = process_time()
        model, report = train(links, TrainingOptions(kind), valid=valid, negatives=negatives)
        trained = process_time()
        model.score([src for src, _, _ in links], [dst for _, _, dst in links], links[0][1])
        costs = {"train_s": trained - start, "score_us": 1e6 * (process_time() - trained) / len(links)}
        (arguments.out / f"{kind}.npz").write_bytes(model.to_bytes())
        figures = rank_links(model, test, links + valid)
        print(json.dumps({"kind": kind, "best_epoch": report["epoch"], **costs, **figures}), flush=True)


if __name__ == "__main__":
    main()
