"""F1 of mined rules alone, a link predictor alone, and both, on true and false test links.

python -m benchmarks.rules_and_models CODEX_S MODEL RULES

If the file RULES does not exist, it is mined from the training links. Every threshold and weight is fitted to the
validation links, and each system's variant is chosen by cross-validation on them. The test links are scored once.
"""

import argparse
import json
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit

from benchmarks.link_models import read_links
from stream_engine.arrays import TIMELESS
from stream_engine.core.engine import GraphEngine
from stream_engine.core.matching.finding import find
from stream_engine.formats.messages.updates import INSERT_EDGE, Updates
from stream_engine.language.parser import parse_rules
from stream_engine.language.printer import format_rule
from stream_engine.language.reading import read_rules
from stream_engine.language.syntax import Link
from stream_engine.learning.discovery.gars.mining import mine_gars
from stream_engine.learning.discovery.gars.options import GarOptions
from stream_engine.learning.models.calibration import best_threshold, f1, label_thresholds
from stream_engine.learning.models.links import LinkModel

MINING = GarOptions(min_confidence=0.05, seconds=3600, workers=1)
"""Weak rules are wanted too: the validation links decide what confidence is enough."""
FOLDS, REPEATS, RESAMPLES = 5, 4, 2000
EXAMPLE = np.dtype([("truth", bool), ("label", int), ("model", float), ("rule", float)])
"""`rule` is the confidence of the best rule that deduces the link from the training links in one step, or 0."""


def examples(folder, split, model, rules, graph):
    true, false = read_links(folder, split), read_links(folder, f"{split}_negatives")
    src, label, dst = (np.array(column) for column in zip(*true, *false, strict=True))
    rows = np.zeros(len(src), EXAMPLE)
    rows["truth"][: len(true)] = True
    for name, code in model.labels.items():
        rows["label"][label == name] = code
        rows["model"][label == name] = model.score(src[label == name].tolist(), dst[label == name].tolist(), name)
    left, right = (np.array([graph.names.code(node) for node in column.tolist()]) for column in (src, dst))
    for rule in sorted(rules, key=lambda rule: -rule.confidence):
        for head in (head for head in rule.heads if isinstance(head, Link) and head.src != head.dst):
            open_rows = ((label == head.label) & (rows["rule"] == 0)).nonzero()[0]
            (found,) = find(graph, rule.pattern, [], {head.src: left[open_rows], head.dst: right[open_rows]})
            rows["rule"][open_rows[found]] = rule.confidence
    return rows


def alone(column, cut, seen, unseen):
    return unseen[column] >= cut(seen[column], seen)[unseen["label"]]


def either(cut, seen, unseen):
    """A confident rule, or else the model."""
    return alone("model", cut, seen, unseen) | alone("rule", cut, seen[~alone("model", cut, seen, seen)], unseen)


def together(cut, seen, unseen):
    """The model, where some rule agrees."""
    return alone("model", cut, seen[seen["rule"] > 0], unseen) & (unseen["rule"] > 0)


def sliding(cut, seen, unseen):
    """The model, with a bound that falls as the rule's confidence rises: logistic regression on the two."""

    def features(rows):
        return np.stack([logit(rows["model"].clip(1e-9, 1 - 1e-9)), rows["rule"], np.ones(len(rows))], axis=1)

    def loss(weights):
        logits = inputs @ weights
        return (np.logaddexp(0, logits) - seen["truth"] * logits).mean()

    inputs = features(seen)
    weights = minimize(loss, np.zeros(3)).x
    return expit(features(unseen) @ weights) >= cut(expit(inputs @ weights), seen)[unseen["label"]]


def systems(label_count):
    """For each system, its variants: functions from examples to learn from, and others, to the others' verdicts."""
    cuts = {
        "one threshold": lambda scores, rows: np.full(label_count, best_threshold(scores, rows["truth"])),
        "by label": lambda scores, rows: np.array(label_thresholds(scores, rows["truth"], rows["label"], label_count)),
    }
    return {
        "rules": {name: partial(alone, "rule", cut) for name, cut in cuts.items()},
        "model": {name: partial(alone, "model", cut) for name, cut in cuts.items()},
        "both": {
            f"{way.__name__}, {name}": partial(way, cut)
            for way in (either, together, sliding)
            for name, cut in cuts.items()
        },
    }


def cross_validated(variant, rows):
    random, scores = np.random.default_rng(0), []
    for _ in range(REPEATS):
        fold, verdicts = random.permutation(len(rows)) % FOLDS, np.zeros(len(rows), bool)
        for held in range(FOLDS):
            verdicts[fold == held] = variant(rows[fold != held], rows[fold == held])
        scores.append(f1(verdicts, rows["truth"]))
    return round(float(np.mean(scores)), 4)


def gain(better, worse, truth):
    """The difference in F1, and its 95% interval by a paired bootstrap."""
    samples = np.random.default_rng(0).integers(len(truth), size=(RESAMPLES, len(truth)))
    gains = [f1(better[rows], truth[rows]) - f1(worse[rows], truth[rows]) for rows in samples]
    return np.round([f1(better, truth) - f1(worse, truth), *np.percentile(gains, [2.5, 97.5])], 4).tolist()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("data", "model", "rules"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--validate-only", action="store_true", help="Leave the test links unread.")
    arguments = parser.parse_args()
    links, engine = read_links(arguments.data, "train"), GraphEngine(parse_rules(""))
    updates = Updates(np.full(len(links), INSERT_EDGE), *zip(*links, strict=True), np.full(len(links), TIMELESS))
    engine.apply(updates)
    if not arguments.rules.exists():
        arguments.rules.write_text("\n".join(map(format_rule, mine_gars(updates, MINING))))
    model, rules = LinkModel.from_bytes(arguments.model.read_bytes()), read_rules(arguments.rules).deduce_rules

    valid, chosen = examples(arguments.data, "valid", model, rules, engine.graph), {}
    for system, variants in systems(len(model.labels)).items():
        scores = {name: cross_validated(variant, valid) for name, variant in variants.items()}
        chosen[system] = variants[best := max(scores, key=scores.get)]
        print(json.dumps({"system": system, "validation_f1": scores, "chosen": best}))
    if arguments.validate_only:
        return

    test = examples(arguments.data, "test", model, rules, engine.graph)
    truth, verdicts = test["truth"], {system: variant(valid, test) for system, variant in chosen.items()}
    for system, holds in verdicts.items():
        figures = {"f1": f1(holds, truth), "precision": truth[holds].mean(), "recall": holds[truth].mean()}
        print(json.dumps({"system": system, **{name: round(value, 4) for name, value in figures.items()}}))
    gains = {f"both_less_{other}": gain(verdicts["both"], verdicts[other], truth) for other in ("rules", "model")}
    print(json.dumps({"rules": len(rules), "links": len(test), **gains}))


if __name__ == "__main__":
    main()
