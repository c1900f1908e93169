"""Every node of a fitted tree follows the rules, for each algorithm, input and row ordering."""

import numpy as np
import pytest
from audit import Audit, AuditedForest, AuditedTree
from scipy import sparse, stats
from tables import fit_on_each_kernel_set, make_table, make_weights

from asbf._growth import grower

PAPER = dict(honest_fraction=0.5, ridge=0, clip=False)
SHAPE = dict(alpha=0.1, honest_fraction=0.75)
CONSTANT = dict(degree=0, min_samples_leaf=3)
LINEAR = dict(degree=1, min_samples_leaf=4, ridge=3.0)

# Many candidates keep presorted lists, few candidates sort in the node, and sparse X has its own.
ORDERINGS = {
    "presorted": (dict(n_features=4), dict(max_features=1.0)),
    "sorted-in-node": (dict(n_features=25), dict(max_features=1)),
    "sparse": (dict(n_features=4, zeros=0.5), dict(max_features=1.0)),
}


def audit(X, y, sample_weight=None, **params):
    tree = fit_on_each_kernel_set(AuditedTree(random_state=0, **params), X, y, sample_weight)
    result = Audit(tree, X, y, sample_weight).check()
    assert len(result.splits) >= 3
    return result


def audit_ordering(ordering, table=None, weights=None, transform=None, **params):
    shape, candidates = ORDERINGS[ordering]
    X, y = make_table(80, **shape, **(table or {}))
    X = sparse.csc_array(X) if ordering == "sparse" else X
    y = transform(y) if transform else y
    return audit(X, y, make_weights(weights, len(y)), **(candidates | params))


@pytest.mark.parametrize("ordering", ORDERINGS)
def test_each_ordering_reaches_its_partitioner(ordering, monkeypatch):
    used = set()
    splitter = grower.Splitter

    def spy(settings, partitioner, *others):
        used.add(type(partitioner).__name__.removesuffix("Partitioner"))
        return splitter(settings, partitioner, *others)

    monkeypatch.setattr(grower, "Splitter", spy)
    audit_ordering(ordering, max_depth=3, **CONSTANT)
    assert used == {"Sorting" if ordering == "sorted-in-node" else ordering.title()}


@pytest.mark.parametrize("alpha", [0.1, 0.5])
@pytest.mark.parametrize(
    ("degree", "mtry", "k"),
    [(0, 1, 2), (0, 2, 2), (1, 1, 3), (2, 1, 6), (1, 3, 3)],
    ids=["algorithm-1", "algorithm-2", "algorithm-3", "algorithm-3-quadratic", "algorithm-4"],
)
def test_the_papers_algorithms(degree, mtry, k, alpha):
    X, y = make_table(60 * k, 4)
    result = audit(X, y, degree=degree, max_features=mtry, min_samples_leaf=k, alpha=alpha, **PAPER)
    result.check_windows()
    assert result.arrays.max_depth >= 4
    assert all(k <= len(leaf.estimation) < 2 * k for leaf in result.leaves)
    for node in result.splits:
        smaller = min(len(child.estimation) for child in node.children)
        assert smaller >= min(alpha * len(node.estimation), len(node.estimation) // 2)


@pytest.mark.parametrize("ordering", ORDERINGS)
@pytest.mark.parametrize(
    "case",
    [
        pytest.param({}, id="plain"),
        pytest.param(dict(table=dict(ties=True), alpha=0.3), id="ties"),
        pytest.param(dict(table=dict(ties=True), transform=np.sign), id="tied-gains"),
        pytest.param(dict(table=dict(outputs=3)), id="outputs"),
        pytest.param(dict(weights="zeros"), id="weights"),
        pytest.param(dict(honest=False, transform=np.round, alpha=0), id="dishonest"),
        pytest.param(dict(honest_fraction=1.0), id="no-splitting-rows"),
        pytest.param(dict(splitter="random", table=dict(ties=True)), id="random"),
        pytest.param(dict(balanced=False, max_features=2), id="unbalanced"),
        pytest.param(dict(criterion="absolute_error", weights="mild"), id="absolute"),
        pytest.param(dict(criterion="poisson", transform=np.exp), id="poisson"),
        pytest.param(
            dict(criterion="poisson", transform=np.abs, table=dict(outputs=2), weights="mild"),
            id="poisson-outputs",
        ),
        pytest.param(dict(criterion="absolute_error", table=dict(outputs=2)), id="medians"),
        pytest.param(dict(bootstrap=True, weights="mild"), id="bootstrap"),
        pytest.param(dict(max_depth=3, min_samples_split=15), id="limits"),
        pytest.param(dict(min_weight_fraction_leaf=0.11, weights="mild"), id="leaf-weight"),
    ],
)
def test_constant_leaves(ordering, case):
    audit_ordering(ordering, **(CONSTANT | case))


@pytest.mark.parametrize("ordering", ["presorted", "sorted-in-node"])
@pytest.mark.parametrize(
    "case",
    [
        pytest.param({}, id="shrunk"),
        pytest.param(dict(clip=False, ridge=0.01), id="unclipped"),
        pytest.param(dict(table=dict(ties=True, missing=0.2)), id="ties-and-nan"),
        pytest.param(dict(table=dict(ties=True), ridge=0, clip=False), id="singular"),
        pytest.param(dict(table=dict(outputs=2), weights="mild"), id="weighted-outputs"),
        pytest.param(dict(weights="zeros", ridge=0), id="weighted-plain"),
        pytest.param(dict(honest=False), id="dishonest"),
        pytest.param(dict(splitter="random"), id="random"),
    ],
)
def test_linear_leaves(ordering, case):
    audit_ordering(ordering, **(LINEAR | case))


@pytest.mark.parametrize(("degree", "ridge"), [(2, 3.0), (3, 0.5), (3, 0)])
def test_leaves_of_higher_degree(degree, ridge):
    X, y = make_table(150, 2)
    audit(X, y, degree=degree, ridge=ridge, min_samples_leaf=12, max_features=2, clip=False)


@pytest.mark.parametrize("ordering", ["presorted", "sorted-in-node"])
@pytest.mark.parametrize(
    "case",
    [{}, dict(splitter="random"), dict(criterion="absolute_error"), dict(alpha=0.5)],
    ids=["best", "random", "absolute", "median"],
)
def test_missing_values(ordering, case):
    result = audit_ordering(ordering, dict(missing=0.3), **(CONSTANT | case))
    assert any(np.isnan(result.X[node.estimation, node.feature]).any() for node in result.splits)


def test_a_cut_can_part_nan_from_the_rest():
    X, y = make_table(missing=0.3)
    y = y + 50 * np.isnan(X[:, 1])
    X[:, 1] = np.where(np.isnan(X[:, 1]), np.nan, 1.0)
    arrays = audit(X, y, max_features=1.0, **CONSTANT).arrays
    assert (arrays.feature[0], arrays.threshold[0]) == (1, np.inf)


@pytest.mark.parametrize("rare", [0.0, 2.0])
def test_without_an_admissible_cut_nan_goes_where_it_balances_best(rare):
    X, y = make_table(300, 2)
    X[:, 0] = np.repeat([rare, np.nan, 1.0], [20, 10, 270])
    y[:20] += 50
    result = audit(X, y, alpha=0.3, max_features=2, max_depth=3, **CONSTANT)
    assert result.root.feature == 0
    assert len(set(result.route(X[:30])) & set(result.route(X[30:]))) == 0
    assert result.arrays.missing_go_to_left[0] == (rare < 1)


@pytest.mark.parametrize("to_input", [np.asarray, sparse.csr_array])
def test_a_rare_dummy_competes_though_alpha_rules_it_out(to_input):
    X, y = make_table(150, ties=True)
    result = audit(to_input(X), y + 50 * X[:, 2], alpha=0.3, max_features=1.0, **CONSTANT)
    assert result.root.feature == 2
    assert not result.offer(result.root, 2).admissible


@pytest.mark.parametrize(
    "params",
    [CONSTANT, LINEAR, CONSTANT | dict(bootstrap=True)],
    ids=["constant", "linear", "bootstrap"],
)
def test_uneven_weights_enlarge_leaves(params):
    X, y = make_table(200)
    result = audit(X, y, make_weights("uneven", 200), max_features=1.0, **SHAPE, **params)
    assert max(map(result.leaf_size, result.nodes)) > 2 * params["min_samples_leaf"]


@pytest.mark.parametrize("ordering", ORDERINGS)
def test_large_nodes(ordering):
    """Vector loops and radix sorts only come into play above some size."""
    shape, candidates = ORDERINGS[ordering]
    X, y = make_table(700, ties=True, **shape)
    X = sparse.csr_array(X) if ordering == "sparse" else X
    audit(X, y, max_depth=2, **CONSTANT, **(candidates | dict(alpha=0.3)))


@pytest.mark.parametrize(
    ("table", "weights", "ridge"),
    [
        (dict(n_features=7), None, 3.0),
        (dict(n_features=8), "mild", 3.0),
        (dict(n_features=14, outputs=3), "mild", 1.0),
        (dict(n_features=33), None, 3.0),
        (dict(n_features=17, outputs=2), "mild", 0),
    ],
    ids=str,
)
def test_large_polynomial_nodes(table, weights, ridge):
    """Rows come in several chunks, moments merge upward, and terms end inside or on a vector."""
    X, y = make_table(500, **table)
    params = dict(degree=1, ridge=ridge, min_samples_leaf=12, max_features=1, clip=False)
    audit(X, y, make_weights(weights, len(y)), **params)


def test_a_tree_that_chose_its_inputs():
    X, y = make_table(150, 90, missing=0.02)
    result = audit(X, y + X[:, 3::12].sum(axis=1), ridge=3.0, min_samples_leaf=10, max_features=1)
    assert 0 < result.z.shape[1] < 90


@pytest.mark.parametrize("n_features", [2, 25], ids=["presorted", "sorted-in-node"])
def test_without_splitting_rows_a_large_tree_cuts_at_medians(n_features):
    """Too large for brute force, and large enough for every width and number of radix passes."""
    X = np.random.default_rng(0).random((20_001, n_features))
    tree = AuditedTree(honest_fraction=1.0, degree=0, max_features=1, min_samples_leaf=8)
    arrays = fit_on_each_kernel_set(tree.set_params(random_state=0), X, X[:, 0]).tree_
    assert arrays.n_leaves == 2048
    pending = [(0, np.arange(len(X)))]
    for node, rows in pending:
        assert arrays.n_node_samples[node] == len(rows)
        if (left := arrays.children_left[node]) >= 0:
            x = X[rows, arrays.feature[node]]
            below = x <= arrays.threshold[node]
            assert abs(2 * below.sum() - len(rows)) <= 1
            assert abs(arrays.threshold[node] - (x[below].max() + x[~below].min()) / 2) < 1e-15
            pending += [(left, rows[below]), (left + 1, rows[~below])]


@pytest.mark.parametrize(
    "sampling",
    [dict(), dict(bootstrap=True), dict(max_samples=0.7), dict(bootstrap=True, honest=False)],
    ids=["all-rows", "bootstrap", "subsample", "dishonest-bootstrap"],
)
def test_the_trees_of_a_forest(sampling):
    X, y = make_table(90)
    forest = AuditedForest(n_estimators=2, random_state=0, **LINEAR, **sampling).fit(X, y)
    for tree in forest.estimators_:
        Audit(tree, X, y).check()
    mean = np.mean([tree.predict(X) for tree in forest.estimators_], axis=0)
    np.testing.assert_allclose(forest.predict(X), mean, atol=1e-12)


def test_random_thresholds_are_uniform_over_the_admissible_range():
    X, y = make_table(400, 2)
    result = audit(np.exp(X), y, splitter="random", max_features=1, **CONSTANT)
    positions = [result.position_of_random_cut(node) for node in result.splits]
    assert stats.kstest(positions, "uniform").pvalue > 0.001
