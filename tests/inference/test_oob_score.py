"""oob_score estimates the test score, with or without rows that are out of bag."""

import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import forest, friedman
from sklearn.metrics import r2_score
from tables import assert_identical

from asbf import ASBFClassifier, ASBFRegressor
from asbf._common.runtime import Stopped
from asbf._inference.held_out_polynomials import held_out_polynomials
from asbf._inference.out_of_bag import find_node_rows
from asbf._input.training_data import assemble

X, y = friedman(300)

each_setting = pytest.mark.parametrize(
    "params",
    [
        {},
        {"degree": 0},
        {"bootstrap": True},
        {"max_samples": 0.5, "honest": False},
        {"criterion": "absolute_error"},
        {"monotonic_cst": [0, 0, 0, 1, 1]},
    ],
    ids=str,
)


@each_setting
def test_the_score_tracks_the_test_score(params):
    model = forest(n_estimators=30, oob_score=True, **params).fit(*friedman(3000, noise=1))
    assert model.oob_score_ == pytest.approx(
        model.score(*friedman(5000, noise=1, seed=1)), abs=0.03
    )


@each_setting
def test_the_score_of_pure_noise_is_not_positive(params):
    # On one draw even a test score can be positive by chance, so the claim is about the mean.
    model = forest(n_estimators=30, oob_score=True, **params)
    draws = np.random.default_rng(1).normal(size=(5, 500))
    assert np.mean([model.fit(friedman(500)[0], noise).oob_score_ for noise in draws]) <= 0


@each_setting
def test_asking_for_the_score_does_not_change_the_trees(params):
    scored = forest(n_estimators=30, oob_score=True, **params).fit(X, y)
    assert_identical(scored, forest(n_estimators=30, **params).fit(X, y), X)
    assert scored.oob_score_ == pytest.approx(r2_score(y, scored.oob_prediction_))


@pytest.mark.parametrize("kind", [ASBFRegressor, ASBFClassifier])
@pytest.mark.parametrize(
    "rows", [np.r_[:8], np.r_[:19], np.r_[:300, :40], np.r_[:200, :200]], ids=len
)
def test_nor_does_it_change_those_of_a_tiny_table_or_one_with_copies(kind, rows):
    for seed in range(2):
        X, y = (each[rows] for each in friedman(300, seed=seed))
        model = forest(kind, n_estimators=50, random_state=seed)
        by_tree = [
            [tree.tree_.predict(X) for tree in model.set_params(oob_score=flag).fit(X, y > 14)]
            for flag in (False, True)
        ]
        assert_array_equal(*by_tree)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("max_samples", [0.3, 0.8, 0.95])
@pytest.mark.parametrize(("kind", "most"), [(ASBFRegressor, 0.01), (ASBFClassifier, 0.03)])
def test_the_score_tracks_the_test_score_whatever_a_tree_draws(kind, most, max_samples):
    model, gaps = forest(kind, n_estimators=100, max_samples=max_samples, oob_score=True), []
    for seed, n_rows in enumerate([700, 1000, 1500]):
        X, y = friedman(n_rows + 3000, seed=seed)
        y = y if kind is ASBFRegressor else y // 5
        model.fit(X[:n_rows], y[:n_rows])
        gaps.append(model.oob_score_ - model.score(X[n_rows:], y[n_rows:]))
    assert abs(np.mean(gaps)) < most


@pytest.mark.parametrize("degree", [0, 1, 2])
def test_a_rows_own_target_does_not_reach_its_prediction(degree):
    model = forest(n_estimators=20, oob_score=True, degree=degree, clip=False)
    before = model.fit(X, y).oob_prediction_
    for row in range(3):
        after = model.fit(X, y + 50 * (np.arange(len(y)) == row)).oob_prediction_
        assert after[row] == pytest.approx(before[row], abs=1e-6)
        assert np.abs(after - before).max() > 0.5


def test_with_bootstrap_a_row_is_predicted_by_the_trees_that_did_not_draw_it():
    model = forest(n_estimators=30, bootstrap=True, oob_score=True).fit(X, y)
    absent = [~np.isin(np.arange(len(X)), rows) for rows in model.estimators_samples_]
    others = np.array([np.sort(np.delete(y, row))[[0, -1]] for row in range(len(y))]).T
    expected = np.average([tree.predict(X).clip(*others) for tree in model], weights=absent, axis=0)
    assert_allclose(model.oob_prediction_, expected)


@pytest.mark.parametrize("targets", [y, y[:, None], np.c_[y, -y]], ids=["flat", "column", "two"])
def test_a_callable_gets_two_arguments_of_one_shape(targets):
    calls = []

    def metric(y_true, y_pred):
        calls.append((y_true, y_pred))
        return 0.125

    model = forest(n_estimators=20, oob_score=metric).fit(X, targets)
    ((y_true, y_pred),) = calls
    assert y_true.shape == y_pred.shape == model.oob_prediction_.shape == targets.squeeze().shape
    assert_allclose(y_true, targets.squeeze())
    assert_allclose(y_pred, model.oob_prediction_)
    assert model.oob_score_ == 0.125


def test_a_refit_without_it_drops_the_old_score():
    model = forest(n_estimators=20, oob_score=True).fit(X, y)
    model.set_params(oob_score=False).fit(X, y)
    assert not hasattr(model, "oob_score_") and not hasattr(model, "oob_prediction_")


def test_a_warm_start_scores_all_the_trees():
    model = forest(warm_start=True).fit(X, y).set_params(n_estimators=20, oob_score=True).fit(X, y)
    at_once = forest(n_estimators=20, oob_score=True).fit(X, y)
    assert_allclose(model.oob_prediction_, at_once.oob_prediction_)


def test_rows_of_zero_weight_do_not_count_in_the_score():
    kept = np.arange(len(X)) % 3 > 0
    weighted = forest(n_estimators=20, oob_score=True).fit(X, np.where(kept, y, 1e3), kept)
    dropped = forest(n_estimators=20, oob_score=True).fit(X[kept], y[kept])
    assert weighted.oob_prediction_.shape == y.shape
    assert weighted.oob_score_ == pytest.approx(dropped.oob_score_)


def test_too_few_trees_to_cover_every_row_give_a_warning():
    with pytest.warns(UserWarning, match="Some inputs do not have OOB scores"):
        forest(n_estimators=1, oob_score=True).fit(X, y)


def test_without_honesty_or_sampling_the_score_is_refused_with_the_remedy():
    with pytest.raises(ValueError, match="bootstrap"):
        forest(honest=False, oob_score=True).fit(X, y)


def test_a_rows_own_target_does_not_set_the_bound_that_clips_its_prediction():
    far, model = np.r_[[[50.0] * 5], X[1:]], forest(n_estimators=20, oob_score=True, ridge=1e-3)
    for own in (40, 400):
        assert model.fit(far, np.r_[own, y[1:]]).oob_prediction_[0] <= y[1:].max() + 1e-9


@each_setting
def test_threads_do_not_change_the_predictions(params):
    model = forest(n_estimators=30, oob_score=True, **params)
    alone = model.fit(X, y).oob_prediction_
    assert_array_equal(model.set_params(n_jobs=2).fit(X, y).oob_prediction_, alone)


@pytest.mark.parametrize("factor", [1e-300, 1e300])
def test_the_units_of_y_do_not_change_the_score(factor):
    model = forest(n_estimators=20, oob_score=True)
    assert model.fit(X, factor * y).oob_score_ == pytest.approx(model.fit(X, y).oob_score_)


def test_a_warm_start_without_new_trees_is_scored():
    model = forest(n_estimators=20, warm_start=True).fit(X, y)
    with pytest.warns(UserWarning, match="without increasing"):
        model.set_params(oob_score=True).fit(X, y)
    assert model.oob_score_ == forest(n_estimators=20, oob_score=True).fit(X, y).oob_score_


@each_setting
def test_a_warm_start_on_other_targets_is_refused(params):
    model = forest(warm_start=True, **params).fit(X, y)
    with pytest.raises(ValueError, match="warm_start=False"):
        model.set_params(n_estimators=11, oob_score=True).fit(X, y + X[:, 0])
    assert len(model) == 10


@pytest.mark.parametrize("ridge", [0, 3])
def test_the_work_on_one_tree_can_be_stopped(ridge):
    X, y = friedman(2000, 20)
    model = forest(n_estimators=1, degree=2, ridge=ridge, max_depth=1).fit(X, y)
    nodes = find_node_rows(model[0]._grown(), assemble(X, y[:, None], None, model._model().schema))
    stop = threading.Event()
    stop.set()
    with pytest.raises(Stopped):
        held_out_polynomials(nodes, X, y[nodes.rows, None], stop)
