"""Cuts that send a set of a category's labels left."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from problems import forest, rmse
from reference import gains, least_child_size
from sklearn.tree import export_graphviz, export_text
from states import load, open_tree
from tables import assert_identical, fit_on_each_kernel_set

from asbf import ASBFTreeRegressor


def table(n_rows, n_labels, missing=0.0):
    """Labels in the first column, which are the codes times ten, and a number in the second."""
    rng = np.random.default_rng(0)
    codes, x = rng.integers(n_labels, size=n_rows), rng.normal(size=n_rows)
    mean = 2 * rng.normal(size=n_labels)[codes] + x
    labels = np.where(rng.random(n_rows) < missing, np.nan, 10.0 * codes)
    return np.column_stack([labels, x]), mean + 0.5 * rng.normal(size=n_rows), mean


def grow(X, y, weights=None, **params):
    tree = ASBFTreeRegressor(categorical_features=[0], random_state=0, **params)
    return fit_on_each_kernel_set(tree, X, y, weights)


def goes_left(tree, node, X):
    x = X[:, tree.tree_.feature[node]]
    if tree.tree_.feature[node]:
        return x <= tree.tree_.threshold[node]
    return np.where(
        np.isnan(x), tree.tree_.missing_go_to_left[node] == 1, np.isin(x, tree.left_labels(node))
    )


@pytest.mark.parametrize("n_labels", [6, 50])
@pytest.mark.parametrize("weighted", [False, True])
def test_a_cut_is_the_best_in_the_order_of_the_shrunk_means(n_labels, weighted):
    X, y, _ = table(900, n_labels)
    w = 1 + weighted * np.random.default_rng(1).random(900)
    tree = grow(X, y, w, degree=0, max_depth=1, alpha=0.2, max_features=1.0)
    rows, estimation, labels = tree.splitting_samples_, tree.estimation_samples_, np.unique(X[:, 0])
    members = X[:, 0] == labels[:, None]
    deviations = w[rows] * (y[rows] - np.average(y[rows], weights=w[rows]))
    scores = members[:, rows] @ deviations / (members[:, rows] @ w[rows] + w[rows].mean())
    cuts = scores @ members <= np.unique(scores)[:, None]
    n, n_left = len(estimation), cuts[:, estimation].sum(axis=1)
    cuts = cuts[np.minimum(n_left, n - n_left) >= least_child_size(n, 1, 0.2)]
    best = gains("squared_error", y[rows, None], w[rows], cuts[:, rows]).argmax()
    assert np.isnan(tree.tree_.threshold[0])
    assert_array_equal(goes_left(tree, 0, X)[rows], cuts[best, rows])


@pytest.mark.parametrize(
    "params",
    [
        {},
        dict(splitter="random"),
        dict(criterion="absolute_error"),
        dict(honest=False, max_leaf_nodes=12),
        dict(degree=0, alpha=0.3, bootstrap=True),
    ],
    ids=str,
)
@pytest.mark.parametrize("missing", [0, 0.1])
def test_rows_go_where_the_labels_say_and_absent_labels_follow_nan(params, missing):
    X, y, _ = table(600, 40, missing)
    tree, n_sets = grow(X, y, **params), 0
    nodes, passes = tree.tree_, tree.decision_path(X).toarray().astype(bool)
    estimation = np.unique(tree.estimation_samples_)
    drawn = np.union1d(estimation, tree.splitting_samples_)
    assert_array_equal(passes[estimation].sum(axis=0), nodes.n_node_samples)
    assert nodes.n_node_samples.min() >= tree.min_samples_leaf_
    for node in np.flatnonzero(nodes.children_left >= 0):
        here, left = passes[:, node], goes_left(tree, node, X)
        assert_array_equal(passes[here, nodes.children_left[node]], left[here])
        if np.isnan(nodes.threshold[node]):
            n_sets += 1
            absent = ~np.isin(X[:, 0], X[drawn[here[drawn]], 0])
            assert (left[absent] == nodes.missing_go_to_left[node]).all()
    assert n_sets > 1
    assert_identical(pickle.loads(pickle.dumps(tree)), tree, X)


def test_hundreds_of_labels_are_learned():
    X, y, mean = table(4000, 400)
    model = forest(n_estimators=20, categorical_features=[0]).fit(X[:3000], y[:3000])
    assert rmse(model.predict(X[3000:]), mean[3000:]) < 0.35 * mean.std()


@pytest.mark.filterwarnings("ignore:Column")
def test_a_column_of_unique_ids_does_no_harm():
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.permutation(1500), rng.normal(size=(1500, 2))])
    mean = 2 * np.sin(2 * X[:, 1]) + np.abs(X[:, 2])
    y = mean[:1000] + 0.5 * rng.normal(size=1000)
    plain = forest(n_estimators=40).fit(X[:1000, 1:], y).predict(X[1000:, 1:])
    with_ids = forest(n_estimators=40, categorical_features=[0]).fit(X[:1000], y).predict(X[1000:])
    assert rmse(with_ids, mean[1000:]) < 1.15 * rmse(plain, mean[1000:])


def test_many_labels_are_never_spelled_out():
    X = np.random.default_rng(0).integers(500, size=(5000, 10)).astype(float)
    tracemalloc.start()
    forest(n_estimators=1, categorical_features=np.arange(10)).fit(X, X[:, 0] % 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40 * X.nbytes


def test_the_papers_forests_keep_the_labels_in_order():
    X, y, _ = table(600, 40)
    assert not np.isnan(grow(X, y, degree=0, ridge=0, clip=False).tree_.threshold).any()


@pytest.mark.parametrize("export", [export_text, export_graphviz])
def test_exporters_refuse_to_draw_a_set_as_a_threshold(export):
    with pytest.raises(ValueError, match="left_labels"):
        export(grow(*table(600, 40)[:2], degree=0))


def test_only_a_cut_on_a_category_has_labels():
    tree = grow(*table(600, 40)[:2])
    for node in -1, np.argmax(tree.tree_.feature == 1), np.argmax(tree.tree_.feature < 0):
        with pytest.raises(ValueError, match="[Nn]ode"):
            tree.left_labels(node)


@pytest.mark.parametrize(
    ("name", "damage", "named"),
    [
        ("cut_labels", lambda labels: labels[::-1].copy(), "labels"),
        ("cut_labels", lambda labels: labels[:-1], "labels"),
        ("cut_sizes", lambda sizes: sizes[1:], "label_ends"),
        ("cut_sizes", lambda sizes: 0 * sizes, "label_ends"),
        ("cut_threshold", np.nan_to_num, "threshold"),
    ],
)
def test_damaged_sets_are_refused(name, damage, named):
    state = grow(*table(600, 40)[:2]).__getstate__()
    core = open_tree(state)["core"]
    core[name] = damage(core[name])
    with pytest.raises(ValueError, match=f"is damaged: '{named}'"):
        load(ASBFTreeRegressor, state)
