"""Values and shapes that have broken other forests."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import forest, friedman, queries, rmse

LARGEST = np.finfo(np.float64).max
X, y = friedman()
Q, truth = queries()

each_degree = pytest.mark.parametrize("degree", [0, "auto", 2])
each_leaf_model = pytest.mark.parametrize(
    "leaves",
    [{"degree": 0}, {}, {"degree": 2}, {"degree": 1, "ridge": 0, "min_samples_leaf": 30}],
    ids=["constant", "default", "quadratic", "least squares"],
)


def plain_error(**params):
    return rmse(forest(**params).fit(X, y).predict(Q), truth)


@each_leaf_model
@pytest.mark.parametrize(
    ("x_shift", "x_scale", "y_shift", "y_scale"),
    [(1.7e9, 60, 0, 1), (0, 1e-8, 0, 1), (0, 1, 0, 1e-9), (0, 1, 1e9, 1), (0, 1e200, 0, 1e-200)],
)
def test_units_do_not_change_the_accuracy(leaves, x_shift, x_scale, y_shift, y_scale):
    model = forest(**leaves).fit(x_shift + x_scale * X, y_shift + y_scale * y)
    predicted = (model.predict(x_shift + x_scale * Q) - y_shift) / y_scale
    assert rmse(predicted, truth) == pytest.approx(plain_error(**leaves), rel=0.03)


@each_degree
@pytest.mark.parametrize("splitter", ["best", "random"])
@pytest.mark.parametrize(
    ("low", "high"),
    [
        (1.0, np.nextafter(1.0, 2)),
        (np.nextafter(1.0, 0), 1.0),
        (0.0, 5e-324),
        (np.nextafter(LARGEST, 0), LARGEST),
        (-LARGEST, np.nextafter(-LARGEST, 0)),
        (-LARGEST, LARGEST),
    ],
)
def test_adjacent_and_huge_values_are_separated(low, high, splitter, degree):
    column, step = np.repeat([[low], [high]], 40, axis=0), np.repeat([0.0, 1.0], 40)
    model = forest(degree=degree, splitter=splitter).fit(column, step)
    for tree in model:
        assert low <= tree.tree_.threshold[0] < high
        assert tree.tree_.n_node_samples.min() > 0
    assert_allclose(model.predict(column), step, atol=1e-9)


@each_leaf_model
def test_features_that_span_all_floats_are_learned(leaves):
    model = forest(**leaves).fit((2 * X - 1) * LARGEST, y)
    assert rmse(model.predict((2 * Q - 1) * LARGEST), truth) < 1.1 * plain_error(**leaves)


@each_leaf_model
def test_targets_near_the_largest_float_are_learned(leaves):
    scale = LARGEST / 16
    predicted = forest(**leaves).fit(X, (y - 15) * scale).predict(Q) / scale + 15
    assert rmse(predicted, truth) < 1.1 * plain_error(**leaves)


@each_leaf_model
@pytest.mark.parametrize(
    "extra",
    [
        lambda X: np.full((len(X), 2), 0.1),
        lambda X: X[:, :2],
        lambda X: X[:, :2] @ [[1, 3], [-2, 1]],
        lambda X: np.eye(3)[(X[:, 2] * 3).astype(int)],
    ],
    ids=["constant", "duplicated", "collinear", "one-hot"],
)
def test_redundant_columns_do_little_harm(extra, leaves):
    wide, plain = np.zeros(2)
    for seed in range(4):  # The error of ten trees varies by a fifth with the seed.
        model = forest(clip=False, random_state=seed, **leaves).fit(np.c_[X, extra(X)], y)
        wide += rmse(model.predict(np.c_[Q, extra(Q)]), truth)
        plain += plain_error(random_state=seed, **leaves)
    assert wide < 1.3 * plain


@pytest.mark.parametrize("ridge", ["auto", 0])
def test_more_terms_than_rows_still_beats_the_mean(ridge):
    model = forest(degree=3, ridge=ridge, clip=False).fit(X[:50], y[:50])  # 56 terms
    assert rmse(model.predict(Q), truth) < truth.std()


def test_constant_features_or_a_constant_target_give_the_mean():
    assert_allclose(forest(honest=False).fit(np.ones_like(X), y).predict(Q), y.mean())
    assert_allclose(forest(clip=False).fit(X, np.full(len(X), 0.1)).predict(Q), 0.1, rtol=1e-12)


@each_degree
@pytest.mark.parametrize("outlier", [1e3, -1e12, 1e300])
def test_one_wild_training_value_hardly_affects_other_rows(outlier, degree):
    spoiled = X.copy()
    spoiled[0, 3] = outlier
    model = forest(degree=degree).fit(spoiled, y)
    assert rmse(model.predict(Q), truth) < 1.15 * plain_error(degree=degree)


@each_leaf_model
@pytest.mark.parametrize("distance", [1e3, 1e200, LARGEST])
def test_a_query_far_outside_the_data_stays_within_the_range_of_y(distance, leaves):
    predicted = forest(**leaves).fit(X, y).predict(np.sign(Q - 0.5) * distance)
    assert y.min() - 1e-9 <= predicted.min() and predicted.max() <= y.max() + 1e-9


@pytest.mark.parametrize("degree", [0, 1, 2])
def test_a_rare_dummy_with_a_large_effect_is_learned(degree):
    X, y = friedman(1500)
    dummy = np.arange(len(X)) % 50 == 0
    model = forest(degree=degree).fit(np.c_[X, dummy], y + 30 * dummy)
    on, off = (model.predict(np.c_[Q, np.full(len(Q), value)]) for value in (1, 0))
    assert np.mean(on - off) == pytest.approx(30, rel=0.15)
    assert rmse(off, truth) < plain_error(degree=degree)


@pytest.mark.parametrize(("n_rows", "k"), [(1, "auto"), (2, "auto"), (5, 4), (40, 1000)])
def test_too_few_rows_to_split_give_the_mean_of_the_estimation_rows(n_rows, k):
    model = forest(degree=0, min_samples_leaf=k).fit(X[:n_rows], y[:n_rows])
    means = [y[rows].mean() for rows in model.estimation_samples_]
    assert_allclose(model.predict(Q), np.mean(means))


@each_degree
@pytest.mark.parametrize("n_rows", [1, 2, 5])
@pytest.mark.parametrize("params", [{}, {"bootstrap": True}, {"min_samples_leaf": 1000}])
def test_tiny_tables_fit_and_predict_about_their_mean(params, n_rows, degree):
    model = forest(n_estimators=40, degree=degree, **params).fit(X[:n_rows], y[:n_rows])
    spread = np.ptp(y[:n_rows])
    assert abs(model.predict(X[:n_rows]).mean() - y[:n_rows].mean()) <= 0.25 * spread + 1e-9
    assert np.abs(model.predict(Q) - y[:n_rows].mean()).max() <= spread + 1e-9


def test_neighbouring_seeds_give_unrelated_forests():
    forests = [forest(n_estimators=20, random_state=seed).fit(X, y) for seed in range(3)]
    chosen = np.zeros((60, len(X)))
    for index, rows in enumerate(rows for f in forests for rows in f.estimation_samples_):
        chosen[index, rows] = 1
    # Each correlation has a standard error of 1 / sqrt(500) = 0.045.
    assert np.abs(np.corrcoef(chosen) - np.eye(60)).max() < 0.25
    assert_array_equal(forest(n_estimators=20).fit(X, y).predict(Q), forests[0].predict(Q))
