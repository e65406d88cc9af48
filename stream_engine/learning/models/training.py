"""Train a link predictor: hold links out, fit until they stop improving, then calibrate on them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import expit

from stream_engine.arrays import Floats, Ints, distinct_rows, mask_of, where
from stream_engine.errors import InputError
from stream_engine.learning.evaluation.ranking import Queries, Ranker, summary
from stream_engine.learning.models.calibration import among, f1, false_links, fit_sigmoid, label_thresholds
from stream_engine.learning.models.embeddings import Embeddings, Kind, both_ways
from stream_engine.learning.models.fitting import Fitter
from stream_engine.learning.models.links import VERSION, LinkModel, ModelHeader, codes_of

Links: TypeAlias = Sequence[tuple[str, str, str]]

PATIENCE = 5
"""Training stops after this many epochs without a better validation MRR."""
HELD_OUT_SHARE = 0.1
MAX_RANKED = 2000
"""The most links that are held out, and the most that are ranked after each epoch."""
_FITS_AT_ONCE = 2**23


@dataclass(frozen=True)
class TrainingOptions:
    kind: Kind = "complex"
    dimensions: int = 512
    epochs: int = 100
    penalty: float = 0.01
    seed: int = 0

    def __post_init__(self) -> None:
        if self.dimensions < 2 or self.dimensions % 2:
            raise InputError(f"The dimensions must be an even number from 2, not {self.dimensions}.")
        if self.epochs < 1:
            raise InputError(f"Training needs at least 1 epoch, not {self.epochs}.")
        if not 0 <= self.penalty <= 1:
            raise InputError(f"The penalty must be between 0 and 1, not {self.penalty}.")


class Trained(NamedTuple):
    """`report` has the sizes, the best epoch, and figures on the validation links."""

    model: LinkModel
    report: dict[str, float]


def train(
    links: Links,
    options: TrainingOptions,
    *,
    examples: Links = (),
    valid: Links | None = None,
    negatives: Links | None = None,
    on_epoch: Callable[[int, float], None] = lambda epoch, mrr: None,
) -> Trained:
    """Fit a model to links of `(src, label, dst)`. Their order and their repeats make no difference.

    Without `valid`, some links are held out, but no `examples`. Without `negatives`, false links are made up.
    """
    if set(links) <= set(examples):
        links, examples = examples, ()
    if not links:
        raise InputError("There are no edges to train on. Check the input files.")
    random = np.random.default_rng(options.seed)
    nodes = _numbered({node for src, _, dst in (*links, *examples) for node in (src, dst)})
    labels = _numbered({label for _, label, _ in (*links, *examples)})
    if valid is None:
        taught, held_out = _hold_out(_encode(list(set(links) - set(examples)), nodes, labels), random)
        taught = np.concatenate([taught, _encode(examples, nodes, labels)])
    else:
        taught = _encode([*links, *examples], nodes, labels)
        held_out = _novel(_encode(valid, nodes, labels), taught, "validation link")
    true = np.concatenate([taught, held_out])
    if negatives is None:
        false = false_links(held_out, true, random)
    else:
        false = _novel(_encode(negatives, nodes, labels), true, "negative link")

    ranker = _ranker(random.permutation(held_out)[:MAX_RANKED], true, len(labels))
    fitter = Fitter(options.kind, taught, options.dimensions, options.penalty, random)
    best, best_epoch, best_mrr = fitter.embeddings, 0, 0.0
    for epoch in range(1, options.epochs + 1):
        fitter.run_epoch()
        mrr = float((1 / _ranks(ranker, fitter.embeddings)).mean())
        on_epoch(epoch, mrr)
        if mrr >= best_mrr:
            best, best_epoch, best_mrr = fitter.embeddings.copy(), epoch, mrr
        elif epoch - best_epoch >= PATIENCE:
            break

    header, calibrated_f1 = _calibrate(best, list(nodes), list(labels), held_out, false)
    sizes = {"nodes": len(nodes), "labels": len(labels), "links": len(taught), "validation_links": len(held_out)}
    figures = {**summary(_ranks(ranker, best)), "f1": round(calibrated_f1, 4)}
    return Trained(LinkModel(header, best), {**sizes, "epoch": best_epoch, **figures})


def rank_links(model: LinkModel, links: Links, known: Links) -> dict[str, float]:
    """Filtered MRR and hits of `links`. One with a node or label that the model lacks counts as missed."""
    coded = _encode(links, model.nodes, model.labels)
    ranker = _ranker(coded, np.concatenate([coded, _encode(known, model.nodes, model.labels)]), len(model.labels))
    missed = np.full(2 * (len(set(links)) - len(coded)), np.inf)
    return summary(np.concatenate([_ranks(ranker, model.embeddings), missed]))


def _ranker(links: Ints, true_links: Ints, label_count: int) -> Ranker:
    """Asks for both ends of each link."""
    examples = (both_ways(each, label_count).T for each in (links, true_links))
    return Ranker(*(Queries(np.zeros_like(node), label, node, answer) for node, label, answer in examples))


def _ranks(ranker: Ranker, embeddings: Embeddings) -> Floats:
    node, label = ranker.queries.node, ranker.queries.role
    parts = np.array_split(np.arange(len(node)), max(1, len(node) * len(embeddings.nodes) // _FITS_AT_ONCE))
    return np.concatenate(
        [ranker.ranks(rows, embeddings.queries(node[rows], label[rows]) @ embeddings.nodes.T) for rows in parts]
    )


def _numbered(names: set[str]) -> dict[str, int]:
    return {name: code for code, name in enumerate(sorted(names))}


def _encode(links: Links, nodes: Mapping[str, int], labels: Mapping[str, int]) -> Ints:
    """The distinct links whose names all have codes, in order."""
    columns = [codes_of([link[part] for link in links], codes) for part, codes in enumerate([nodes, labels, nodes])]
    rows = np.stack(columns, axis=1)[distinct_rows(columns)]
    known: Ints = rows[(rows >= 0).all(axis=1)]
    return known


def _novel(links: Ints, seen: Ints, what: str) -> Ints:
    novel = links[~among(links, seen)]
    if not len(novel):
        raise InputError(f"No {what} is of use: each must be new, with nodes and a label that the training links have.")
    return novel


def _hold_out(links: Ints, random: np.random.Generator) -> tuple[Ints, Ints]:
    """Split off validation links, leaving every node and label at least one link to be learnt from."""
    links = random.permutation(links)
    first_of_node, first_of_label = (np.unique(part, return_index=True)[1] for part in (links[:, ::2], links[:, 1]))
    needed = np.concatenate([first_of_node // 2, first_of_label])
    spare = where(~mask_of(needed, len(links)))
    if not len(spare):
        raise InputError("There are too few links to hold any out for validation. Train on more, or give `--valid`.")
    held = mask_of(spare[: min(MAX_RANKED, max(1, int(HELD_OUT_SHARE * len(links))))], len(links))
    return links[~held], links[held]


def _calibrate(
    embeddings: Embeddings, nodes: list[str], labels: list[str], true: Ints, false: Ints
) -> tuple[ModelHeader, float]:
    src, label, dst = np.concatenate([true, false]).T
    fits, truth = embeddings.fits(src, label, dst), np.arange(len(src)) < len(true)
    slope, intercept = fit_sigmoid(fits, truth)
    scores = expit(slope * fits + intercept)
    thresholds = label_thresholds(scores, truth, label, len(labels))
    header = ModelHeader(VERSION, embeddings.kind, nodes, labels, slope, intercept, thresholds)
    return header, f1(scores >= np.array(thresholds)[label], truth)
