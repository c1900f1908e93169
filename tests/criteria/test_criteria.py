"""The criterion decides both the cut and the value of a leaf."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import forest, friedman, is_leaf, queries, rmse
from scipy.special import xlogy

from asbf import ASBFTreeRegressor

X, y = friedman(300)
Q, truth = queries()

LOSSES = {
    "squared_error": lambda y: np.sum((y - y.mean()) ** 2),
    "absolute_error": lambda y: np.sum(np.abs(y - np.median(y))),
    "poisson": lambda y: np.sum(xlogy(y, y / y.mean())),
    "gamma": lambda y: np.sum(np.log(y.mean() / y)),
    "tweedie": lambda y: 4 * (len(y) * np.sqrt(y.mean()) - np.sqrt(y).sum()),
}


@pytest.mark.parametrize("criterion", LOSSES)
def test_the_root_cut_has_the_least_loss_on_the_splitting_rows(criterion):
    skewed, loss = np.exp(y / 4), LOSSES[criterion]
    model = forest(n_estimators=4, criterion=criterion, degree=0, alpha=0, max_features=None)
    for tree in model.set_params(max_depth=1, min_samples_leaf=1).fit(X, skewed):
        rows, filling = tree.splitting_samples_, X[tree.estimation_samples_]

        def cost(feature, threshold, rows=rows):
            left = X[rows, feature] <= threshold
            return sum(loss(skewed[rows[side]]) for side in (left, ~left) if side.any())

        least = min(
            cost(feature, value)
            for feature, column in enumerate(filling.T)
            for value in X[rows, feature]
            if column.min() <= value < column.max()
        )
        assert cost(tree.tree_.feature[0], tree.tree_.threshold[0]) <= least * (1 + 1e-9)


@pytest.mark.parametrize(
    ("criterion", "centre"),
    [("squared_error", np.mean), ("absolute_error", np.median), ("poisson", np.mean)],
)
def test_a_leaf_holds_the_criterions_centre_of_its_estimation_rows(criterion, centre):
    tree = ASBFTreeRegressor(criterion=criterion, degree=0, min_samples_leaf=6, random_state=0)
    rows = tree.fit(X, y).estimation_samples_
    leaves = tree.apply(X[rows])
    assert_array_equal(np.unique(leaves), np.flatnonzero(is_leaf(tree)))
    assert_allclose(tree.predict(X[rows]), [centre(y[rows][leaves == leaf]) for leaf in leaves])


def test_absolute_error_takes_a_weighted_median():
    model = forest(criterion="absolute_error", honest=False)
    model.fit(np.zeros((4, 1)), [1, 2, 3, 10], sample_weight=[1, 1, 1, 4])
    assert model.predict([[0]]) == 10


def test_absolute_error_resists_wild_targets():
    spoiled = y + 1000 * (np.arange(len(y)) % 30 == 0)
    robust, plain = (
        rmse(forest(criterion=name, min_samples_leaf=5).fit(X, spoiled).predict(Q), truth)
        for name in ("absolute_error", "squared_error")
    )
    assert robust < truth.std() < plain


def test_poisson_predictions_are_positive_where_most_counts_are_zero():
    counts = np.random.default_rng(0).poisson(np.exp(4 * X[:, 0] - 3))
    predicted = forest(criterion="poisson", n_estimators=50).fit(X, counts).predict(Q)
    assert predicted.min() > 0
    assert np.corrcoef(predicted, np.exp(4 * Q[:, 0] - 3))[0, 1] > 0.7


@pytest.mark.parametrize(("counts", "message"), [([1, -1, 2], "negative"), ([0, 0, 0], "positive")])
def test_poisson_refuses_what_cannot_be_counts(counts, message):
    with pytest.raises(ValueError, match=message):
        forest(criterion="poisson").fit(X[:3], counts)


@pytest.mark.filterwarnings("ignore:.*friedman_mse:FutureWarning")
def test_friedman_mse_is_another_name_for_squared_error():
    old = forest(criterion="friedman_mse").fit(X, y)
    assert_array_equal(old.predict(Q), forest().fit(X, y).predict(Q))
