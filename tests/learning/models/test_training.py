import numpy as np
import pytest
from scipy.special import logsumexp

from stream_engine.errors import InputError
from stream_engine.learning.models import fitting
from stream_engine.learning.models.calibration import best_threshold, false_links, label_thresholds
from stream_engine.learning.models.embeddings import both_ways
from stream_engine.learning.models.fitting import Fitter
from stream_engine.learning.models.training import PATIENCE, TrainingOptions, rank_links, train
from tests.learning.models.support import across_clubs, club_model, clubs


def share_held(model, links):
    src, [label, *_], dst = zip(*links, strict=True)
    return model.holds(src, label, dst).mean()


def assert_learnt(model):
    links, missing = clubs()
    assert rank_links(model, missing, links)["hits@3"] > 0.8
    assert share_held(model, missing) > 0.7
    assert share_held(model, across_clubs(missing)) < 0.2


@pytest.mark.parametrize("kind", ["complex", "simple"])
def test_a_model_finds_the_links_that_were_left_out(kind):
    assert_learnt(club_model(kind).model)


def test_a_large_graph_is_learnt_from_a_sample_of_rivals(monkeypatch):
    monkeypatch.setattr(fitting, "RIVALS", 16)
    monkeypatch.setattr(fitting, "QUERIES_IN_BATCH", 16)
    assert_learnt(train(clubs()[0], TrainingOptions(dimensions=8, epochs=20)).model)


@pytest.mark.parametrize("kind", ["complex", "simple"])
def test_the_gradient_is_that_of_the_published_loss(kind, monkeypatch):
    links, random = np.array([[0, 0, 1], [0, 0, 2], [2, 1, 2], [3, 1, 0]]), np.random.default_rng(0)
    fitter = Fitter(kind, links, dimensions=4, penalty=0.1, random=random)
    for vectors in (fitter.embeddings.nodes, fitter.embeddings.labels):
        vectors[:] = random.standard_normal(vectors.shape)
    gradients = []
    monkeypatch.setattr(fitting, "_adagrad", lambda vectors, squares, rows, gradient: gradients.append(gradient))
    fitter.run_epoch()

    def loss(cells):
        nodes, labels = np.split(cells.view(complex) if kind == "complex" else cells, 2)
        total = 0
        for node, label, answer in both_ways(links, 2):
            if kind == "complex":
                fits = (nodes[node] * labels[label] * nodes.conj()).real.sum(axis=1)
            else:
                fits = (nodes[node] * labels[label] * nodes[:, [2, 3, 0, 1]]).sum(axis=1)
            total += (
                logsumexp(fits)
                - fits[answer]
                + 0.1 * (abs(np.r_[nodes[node], labels[label], nodes[answer]]) ** 3).sum()
            )
        return total

    cells = np.concatenate([fitter.embeddings.nodes, fitter.embeddings.labels]).astype(float)
    nudges = 1e-6 * np.eye(cells.size).reshape(-1, *cells.shape)
    slopes = [(loss(cells + nudge) - loss(cells - nudge)) / 2e-6 for nudge in nudges]
    assert np.concatenate(gradients).ravel() == pytest.approx(slopes, abs=1e-3)


def test_training_stops_early_and_keeps_the_best_epoch():
    links, missing = clubs()
    history = []
    hopeless = across_clubs(missing)
    model, report = train(
        links, TrainingOptions(dimensions=8, epochs=500), valid=hopeless, on_epoch=lambda _, mrr: history.append(mrr)
    )
    assert len(history) == report["epoch"] + PATIENCE < 500
    assert rank_links(model, hopeless, links)["mrr"] == pytest.approx(max(history), abs=1e-3)


def test_the_order_and_repeats_of_links_make_no_difference():
    links, options = clubs()[0], TrainingOptions(dimensions=8, epochs=3)
    assert train(links, options).model.to_bytes() == train(links[::-1] * 2, options).model.to_bytes()


def test_a_test_link_with_an_unseen_node_counts_as_missed():
    links, missing = clubs()
    known, mixed = (
        rank_links(club_model().model, test, links) for test in (missing[:1], [missing[0], ("x", "likes", "y")])
    )
    assert (mixed["mrr"], mixed["queries"]) == (pytest.approx(known["mrr"] / 2, abs=1e-3), 4)


def test_a_label_with_enough_examples_gets_its_own_threshold():
    scores = np.array([0.1] * 10 + [0.3] * 10 + [0.6] * 20 + [0.8] * 20 + [0.2, 0.4])
    truth = np.isin(scores, [0.3, 0.8, 0.4])
    label = np.array([0] * 20 + [1] * 40 + [2] * 2)
    assert best_threshold(scores, truth) == pytest.approx(0.7)
    assert label_thresholds(scores, truth, label, 4) == pytest.approx([0.2, 0.7, 0.7, 0.7])


def test_made_up_links_are_false_and_plausible():
    true = np.array([[user, 0, 10 + user % 3] for user in range(10)] + [[10, 1, 13], [11, 1, 13]])
    false = false_links(true, true, np.random.default_rng(0))
    assert len(false) == len(true)
    assert not set(map(tuple, false)) & set(map(tuple, true))
    assert all(src < 10 <= dst < 13 for src, label, dst in false if label == 0)


def test_a_graph_in_which_every_link_is_true_still_trains():
    model, _ = train([(src, "a", dst) for src in "xy" for dst in "xy"], TrainingOptions(dimensions=2, epochs=2))
    assert 0 < model.score(["x"], ["y"], "a")[0] < 1


@pytest.mark.parametrize(
    ("links", "more", "message"),
    [
        ([], {}, "no edges"),
        ([("x", "a", "y")], {}, "too few links"),
        (clubs()[0], {"valid": [("x", "likes", "y")]}, "No validation link"),
        (clubs()[0], {"valid": clubs()[0]}, "No validation link"),
        (clubs()[0], {"negatives": clubs()[0]}, "No negative link"),
    ],
)
def test_useless_input_is_refused(links, more, message):
    with pytest.raises(InputError, match=message):
        train(links, TrainingOptions(dimensions=2), **more)
