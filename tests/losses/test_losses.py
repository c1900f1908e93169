"""Each loss keeps the linear leaves, and estimates what it should."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import forest, friedman, queries, rmse
from scipy import sparse
from sklearn import metrics
from tables import fit_on_each_kernel_set

from asbf import ASBFClassifier, ASBFRegressorCV, ASBFTreeRegressor
from asbf._common.rules import DEFAULT
from asbf._losses.catalogue import make_loss

X, y = friedman(800)
y = y + 3
Q, truth = queries()
truth = truth + 3
LOSSES = ["absolute_error", "poisson", "gamma", "tweedie"]
STEPWISE = [
    *({"criterion": name} for name in LOSSES),
    dict(monotonic_cst=[1, 0, 0, 1, 0], degree=1),
]


@pytest.mark.parametrize(("criterion", "power"), [("poisson", 1), ("gamma", 2), ("tweedie", 1.3)])
def test_a_deviance_is_scikit_learns(criterion, power):
    loss, weights = make_loss(criterion, 1.3, DEFAULT), Q[:, 0]
    targets = y[:500] * (Q[:, 1] > 0.2 * (power < 2))
    expected = metrics.mean_tweedie_deviance(targets, truth, sample_weight=weights, power=power)
    assert_allclose(loss.mean_error(targets, truth, weights), expected)
    tree = ASBFTreeRegressor(criterion=criterion, max_depth=1, random_state=0)
    tree.set_params(tweedie_power=power if criterion == "tweedie" else 1.5).fit(Q, targets)
    own = targets[tree.estimation_samples_]
    root = metrics.mean_tweedie_deviance(own, np.full(len(own), own.mean()), power=power) / 2
    assert_allclose(tree.tree_.impurity[0], root)


@pytest.mark.parametrize("criterion", LOSSES)
def test_linear_leaves_stay(criterion):
    own, constant, default = (
        rmse(forest(**params).fit(X, y).predict(Q), truth)
        for params in ({"criterion": criterion}, {"criterion": criterion, "degree": 0}, {})
    )
    assert own < 1.2 * default and own < 0.7 * constant


@pytest.mark.parametrize("params", [dict(degree=2), dict(degree=1, ridge=0)], ids=str)
def test_leaves_that_a_loss_cannot_fit_are_refused(params):
    with pytest.raises(ValueError, match="criterion='gamma' needs constant leaves, or linear"):
        forest(criterion="gamma", **params).fit(X, y)


@pytest.mark.parametrize("params", STEPWISE, ids=str)
def test_no_row_reaches_its_own_out_of_bag_value(params):
    def held_out(y):
        return forest(n_estimators=1, oob_score=True, **params).fit(X, y).oob_prediction_

    with pytest.warns(UserWarning, match="OOB"):
        before = held_out(y)
        for row in np.flatnonzero(~np.isnan(before))[:8]:
            after = held_out(np.where(np.arange(len(y)) == row, y / 2 + 8, y))
            assert after[row] == before[row] and not np.allclose(after, before, equal_nan=True)


@pytest.mark.parametrize("params", STEPWISE, ids=str)
def test_out_of_bag_errors_match_those_of_new_rows(params):
    model = forest(n_estimators=40, oob_score=True, **params).fit(X, y)
    fresh, targets = friedman(5000, seed=1)
    assert 0.9 < rmse(model.oob_prediction_, y) / rmse(model.predict(fresh), targets + 3) < 1.25


@pytest.mark.parametrize("params", STEPWISE, ids=str)
def test_kernels_threads_forms_and_pickles_change_no_bit(params):
    thin = X * (np.random.default_rng(0).random(X.shape) < 0.09)
    model = fit_on_each_kernel_set(forest(n_estimators=3, **params), thin, y, 1 + X[:, 0])
    other = forest(n_estimators=3, n_jobs=2, **params).fit(sparse.csr_array(thin), y, 1 + X[:, 0])
    assert_array_equal(pickle.loads(pickle.dumps(other)).predict(Q), model.predict(Q))


@pytest.mark.parametrize("n_rows", [3, 30, 800])
def test_a_lone_leaf_matches_numpy(n_rows):
    """Three steps of ridge regression under precision weights, and then the mean residual."""
    tree = ASBFTreeRegressor(
        criterion="poisson", honest=False, min_samples_leaf=n_rows, ridge=1e-6, clip=False
    )
    line = 9 + 8 * X[:n_rows, :1] + np.sin(np.arange(n_rows))[:, None]
    design = np.column_stack([np.ones(n_rows), X[:n_rows, 0]])
    fitted = np.full(n_rows, line.mean())
    for _ in range(3):
        roots = np.clip(fitted / line.mean(), 0.5, 2)[:, None] ** -0.5
        fitted = design @ np.linalg.lstsq(roots * design, roots * line, rcond=None)[0][:, 0]
        fitted += line.mean() - fitted.mean()
    assert_allclose(tree.fit(X[:n_rows, :1], line).predict(X[:n_rows, :1]), fitted, rtol=1e-3)


@pytest.mark.parametrize("params", [{}, dict(degree=0), dict(clip=False)], ids=str)
def test_rare_counts_get_positive_rates_of_the_right_mean(params):
    rng = np.random.default_rng(0)
    X = rng.random((9000, 4))
    exposure = rng.uniform(0.1, 2, 6000)
    rates = rng.poisson(exposure * 0.05 * np.exp(3 * X[:6000, 0] - 2)) / exposure
    model = forest(n_estimators=20, criterion="poisson", oob_score=True, **params)
    predicted = model.fit(X[:6000], rates, exposure).predict(X[6000:])
    assert min(predicted.min(), model[0].predict(X).min(), model.oob_prediction_.min()) > 0
    total = np.average(model.oob_prediction_, weights=exposure)
    assert_allclose(total, np.average(rates, weights=exposure), rtol=0.03)


def test_absolute_error_estimates_the_median_under_skewed_noise():
    skewed = y + 3 * np.random.default_rng(0).lognormal(0, 1.2, len(y))
    errors = forest(n_estimators=50, criterion="absolute_error").fit(X, skewed).predict(Q) - truth
    assert abs(errors.mean() - 3) < 0.35 * (3 * np.exp(0.72) - 3)


@pytest.mark.parametrize("size", [1e3, -1e6, 1e9, -1e9])
def test_absolute_error_shrugs_off_a_twentieth_of_wild_targets(size):
    clean, spoiled = (
        rmse(forest(criterion="absolute_error", min_samples_leaf=8).fit(X, own).predict(Q), truth)
        for own in (y, y + size * (np.arange(len(y)) % 20 == 0))
    )
    assert spoiled < 1.5 * clean


def test_the_power_and_the_classifiers_criterion_matter():
    one, gamma, two = (
        forest(**params).fit(X, y).predict(Q)
        for params in (
            dict(criterion="tweedie", tweedie_power=1.2),
            dict(criterion="gamma"),
            dict(criterion="tweedie", tweedie_power=2),
        )
    )
    assert np.array_equal(gamma, two) and not np.allclose(one, two)
    gini, entropy = (
        ASBFClassifier(20, criterion=name, random_state=0).fit(X, y > 17).predict_proba(Q)
        for name in ("gini", "entropy")
    )
    assert not np.allclose(gini, entropy)
    assert metrics.log_loss(truth > 17, entropy) < 1.1 * metrics.log_loss(truth > 17, gini)


@pytest.mark.parametrize("model", [forest, ASBFRegressorCV])
@pytest.mark.parametrize(
    ("criterion", "least", "message"),
    [("gamma", 0, "above zero"), ("tweedie", -1, "negative"), ("poisson", -1, "negative")],
)
def test_a_target_outside_the_range_is_refused(model, criterion, least, message):
    with pytest.raises(ValueError, match=message):
        model(criterion=criterion).fit(X, np.append(y[1:], least))


@pytest.mark.parametrize(
    ("criterion", "scoring"),
    [("poisson", "neg_mean_poisson_deviance"), ("absolute_error", "neg_mean_absolute_error")],
)
def test_the_search_scores_by_the_criterions_own_loss(criterion, scoring):
    counts, weights = np.random.default_rng(0).poisson(X[:, 0] / 3), 1 + X[:, 1]
    own, named = (
        ASBFRegressorCV(6, criterion=criterion, scoring=each, cv=2, random_state=0)
        .fit(X, counts, weights)
        .best_score_
        for each in (None, scoring)
    )
    assert_allclose(own, named)
