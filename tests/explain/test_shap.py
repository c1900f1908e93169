"""shap explains constant leaves exactly through `to_shap`, and is never wrong about the rest."""

import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from tables import make_table, make_weights

import asbf
from asbf import ASBFRegressor, ASBFTreeRegressor, to_shap

shap = pytest.importorskip("shap")


def constant_forest(**params):
    return ASBFRegressor(n_estimators=5, degree=0, random_state=0, **params)


def assert_adds_up(model, X, expected):
    explainer = shap.TreeExplainer(to_shap(model))
    total = explainer.shap_values(X).sum(axis=1) + explainer.expected_value
    assert_allclose(total, expected, rtol=1e-11, atol=1e-11)


@pytest.mark.parametrize(
    ("table", "params"),
    [
        ({}, {}),
        (dict(missing=0.3, ties=True), {}),
        (dict(outputs=3), {}),
        ({}, dict(criterion="absolute_error")),
        ({}, dict(monotonic_cst=[1, -1, 0, 0])),
        ({}, dict(bootstrap=True, ccp_alpha=0.01)),
        ({}, dict(min_samples_leaf=100)),
    ],
    ids=str,
)
def test_shap_values_add_up_to_the_prediction(table, params):
    X, y = make_table(**table)
    forest = constant_forest(**params).fit(X, y, make_weights("mild", len(y)))
    X[::9, -1] = np.nan
    assert_adds_up(forest, X, forest.predict(X))
    assert_adds_up(forest[0], X, forest[0].predict(X))


def test_values_that_float32_cannot_tell_apart_are_explained():
    X, y = make_table()
    forest = constant_forest().fit(X + 1.7e9, y)
    assert_adds_up(forest, X + 1.7e9, forest.predict(X + 1.7e9))


def test_the_export_follows_a_slice_of_the_trees():
    X, y = make_table()
    forest = constant_forest().fit(X, y)
    forest.estimators_ = forest.estimators_[:2]
    assert_adds_up(forest, X, forest.predict(X))


@pytest.mark.parametrize("n_classes", [2, 3])
def test_a_classifiers_values_add_up_to_its_probabilities(n_classes):
    X, y = make_table()
    labels = np.argsort(np.argsort(y)) * n_classes // len(y)
    model = asbf.ASBFClassifier(n_estimators=5, degree=0, random_state=0).fit(X, labels)
    assert_adds_up(model, X, model.predict_proba(X))


def test_a_tuned_forest_is_explained_through_its_winner():
    X, y = make_table()
    model = asbf.ASBFRegressorCV(n_estimators=3, degree=0, cv=2, random_state=0).fit(X, y)
    assert_adds_up(model, X, model.predict(X))


def test_with_a_background_they_are_the_shapley_values_of_predict():
    X, y = make_table(n_features=3)
    forest = constant_forest().fit(X, y)
    before = forest.predict(X), forest[0].tree_.weighted_n_node_samples.copy()
    row, background = X[0], X[50:80]

    expected = np.zeros(3)
    for order in itertools.permutations(range(3)):
        mixed = background.copy()
        for feature in order:
            without = forest.predict(mixed).mean()
            mixed[:, feature] = row[feature]
            expected[feature] += (forest.predict(mixed).mean() - without) / math.factorial(3)

    values = shap.TreeExplainer(to_shap(forest), background).shap_values(row)
    assert_allclose(values, expected, atol=1e-6)  # With a background, shap works in float32.
    # shap overwrites the node weights that it is given.
    assert_array_equal(forest.predict(X), before[0])
    assert_array_equal(forest[0].tree_.weighted_n_node_samples, before[1])


def test_polynomial_leaves_are_refused_and_the_named_route_works():
    X, y = make_table(n_features=3)
    forest = ASBFRegressor(n_estimators=3, random_state=0).fit(X, y)
    for model in forest, forest[0]:
        with pytest.raises(ValueError, match=r"shap\.Explainer\(model\.predict, X\)"):
            to_shap(model)
    explanation = shap.Explainer(forest.predict, X[:20])(X[:3])
    assert_allclose(explanation.values.sum(axis=1) + explanation.base_values, forest.predict(X[:3]))


def test_one_polynomial_tree_among_constant_ones_is_refused():
    X, y = make_table()
    forest = constant_forest().fit(X, y)
    forest.estimators_ += ASBFRegressor(n_estimators=1).fit(X, y).estimators_
    with pytest.raises(ValueError, match="degree=0"):
        to_shap(forest)


@pytest.mark.parametrize("degree", [0, 1])
def test_shap_does_not_mistake_a_model_for_one_of_scikit_learns(degree):
    forest = ASBFRegressor(n_estimators=2, degree=degree).fit(*make_table())
    for model in forest, forest[0]:
        with pytest.raises(ValueError, match="not yet supported"):
            shap.TreeExplainer(model)


def test_frames_of_numbers_work_and_coded_columns_are_refused():
    pd = pytest.importorskip("pandas")
    X, y = make_table()
    frame = pd.DataFrame(X, columns=list("abcd")).assign(flag=X[:, 0] > 0)
    forest = constant_forest().fit(frame, y)
    assert_adds_up(forest, frame, forest.predict(frame))
    # shap would compare the labels 10 and 20 with thresholds between the codes 0 and 1.
    frame["floor"] = pd.Categorical(np.resize([10, 20], len(y)))
    with pytest.raises(ValueError, match="'floor'.*numbers"):
        to_shap(forest.fit(frame, y))


def test_other_arguments_get_a_clear_error():
    for model in ASBFRegressor(), ASBFTreeRegressor():
        with pytest.raises(NotFittedError):
            to_shap(model)
    with pytest.raises(TypeError, match="Ridge"):
        to_shap(Ridge().fit(*make_table()))


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("kind", [asbf.ASBFRegressor, asbf.ASBFClassifier])
def test_the_general_explainer_takes_a_forest_and_a_background(kind):
    X = np.random.default_rng(0).normal(size=(200, 3))
    model = kind(5, random_state=0).fit(X, X[:, 0] > X[:, 1])
    explanation = pytest.importorskip("shap").Explainer(model, X[:10])(X[:2])
    expected = getattr(model, "predict_proba", model.predict)(X[:2])
    assert np.allclose(explanation.base_values + explanation.values.sum(axis=1), expected)
