"""The default forest mixes kinds of tree in the shares that a pilot chooses."""

import pickle
from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import friedman, queries, rmse
from scipy import optimize, sparse
from sklearn.base import clone

from asbf import ASBFClassifier, ASBFRegressor, ASBFRegressorCV, TreeExplainer
from asbf._forest.mix import _minimise_on_simplex, choose_shares

X, y = friedman(400, noise=3)
Q, TRUTH = queries()
both = pytest.mark.parametrize(
    ("kind", "target"), [(ASBFRegressor, y), (ASBFClassifier, y // 10)], ids=["numbers", "classes"]
)


def output(model):
    return getattr(model, "predict_proba", model.predict)(Q)


def shapes(model):
    return Counter((tree.min_samples_leaf_, tree.max_features_, tree.splitter) for tree in model)


@pytest.mark.parametrize("seed", range(5))
def test_the_simplex_minimum_is_scipys(seed):
    rng = np.random.default_rng(seed)
    root, linear, start = rng.normal(size=(6, 4)), rng.normal(size=4), np.full(4, 0.25)
    found = _minimise_on_simplex(root.T @ root, linear, start)
    best = optimize.minimize(
        lambda w: np.sum((root @ w) ** 2) + linear @ w,
        start,
        bounds=[(0, 1)] * 4,
        constraints=optimize.LinearConstraint(np.ones(4), 1, 1),
        tol=1e-12,
    )
    assert_allclose(found, best.x, atol=2e-3)


def test_the_noise_of_few_trees_does_not_count_against_a_kind():
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(20_000, 1))
    halves = np.array([[truth + rng.normal(size=truth.shape), 0.5 * truth] for _ in range(2)])
    shares, _ = choose_shares(halves, truth, np.ones(len(truth)), np.ones(2), np.zeros(2), 2)
    assert shares[0] > 0.9  # although each half of it has four times the other's squared error


def test_noise_gets_broad_trees_and_a_clean_target_does_not():
    rng = np.random.default_rng(0)
    table = rng.random((3000, 5))
    noisy, clean = (
        ASBFRegressor(50, random_state=0).fit(table, target)
        for target in (table[:, 0] + rng.normal(size=3000), np.sin(9 * table[:, :2].sum(axis=1)))
    )
    assert noisy.mix_["broad"] > 0.6 and clean.mix_["broad"] < 0.1


@both
def test_the_trees_are_in_the_shares_and_each_can_be_grown_again(kind, target):
    model = kind(random_state=0).fit(X, target)
    shares = sorted(share for share in model.mix_.values() if share)
    assert len(shares) > 1 and sum(shares) == pytest.approx(1, abs=0.02)
    assert_allclose(sorted(shapes(model).values()), 100 * np.array(shares), atol=1.5)
    assert len({tree.random_state for tree in model}) == 100
    for tree in model[:6]:
        assert not set(tree.estimation_samples_) & set(tree.splitting_samples_)
        assert_array_equal(clone(tree).fit(X, target).predict(Q), tree.predict(Q))


def test_the_forest_is_the_mean_of_its_trees():
    model = ASBFRegressor(random_state=0).fit(X, y)
    assert_allclose(model.predict(Q), np.mean([tree.predict(Q) for tree in model], axis=0))


@pytest.mark.parametrize(
    "setting",
    [{"min_samples_leaf": 7}, {"max_features": 3}, {"splitter": "best"}, {"honest_fraction": 0.5}],
    ids=str,
)
@both
def test_a_given_setting_holds_for_every_tree(kind, target, setting):
    model = kind(50, random_state=0, **setting).fit(X, target)
    assert len(model.mix_) > 1
    assert all(tree.get_params().items() >= setting.items() for tree in model)


@pytest.mark.parametrize(
    "params", [{"n_estimators": 49}, {"honest": False}, {"degree": 0}, {"ridge": 0, "clip": False}]
)
def test_when_there_is_no_pilot(params):
    assert ASBFRegressor(random_state=0, **params).fit(X, y).mix_ == {"standard": 1.0}


@both
def test_threads_scores_saving_and_a_warm_start_change_no_bit(kind, target):
    whole = kind(70, random_state=0).fit(X, target)
    other = kind(50, random_state=0, n_jobs=2, oob_score=True, warm_start=True).fit(X, target)
    other = pickle.loads(pickle.dumps(other)).set_params(n_estimators=70).fit(X, target)
    assert other.mix_ == whole.mix_
    assert_array_equal(output(other), output(whole))


def test_a_mix_takes_sparse_rows_weights_and_groups():
    extras = np.random.default_rng(0).uniform(0.5, 2, 400), np.arange(400) // 2
    dense, thin = (
        ASBFRegressor(50, random_state=0).fit(form(X), y, *extras)
        for form in (np.asarray, sparse.csr_array)
    )
    assert len(shapes(dense)) > 1 and rmse(dense.predict(Q), TRUTH) < 2
    assert_array_equal(thin.predict(Q), dense.predict(Q))


def test_a_mix_is_explained_and_its_intervals_cover():
    model = ASBFRegressor(inference=True, random_state=0).fit(X, y)
    explainer, (low, high) = TreeExplainer(model), model.prediction_interval(Q, 0.9)
    totals = explainer.expected_value + explainer.shap_values(Q[:5]).sum(axis=1)
    assert_allclose(totals, model.predict(Q[:5]))
    new = TRUTH + 3 * np.random.default_rng(1).normal(size=len(Q))
    assert 0.86 < np.mean((low <= new) & (new <= high)) < 0.96


def test_the_default_is_among_the_finalists_of_a_search():
    results = ASBFRegressorCV(50, cv=2, second_forest=False, random_state=0).fit(X, y).cv_results_
    last = results["iter"] == results["iter"].max()
    assert results["params"][0] in [results["params"][row] for row in np.flatnonzero(last)]
    default = ASBFRegressor(50, random_state=0).fit(X, y)
    assert_array_equal(
        output(clone(default).set_params(**results["params"][0]).fit(X, y)), output(default)
    )
