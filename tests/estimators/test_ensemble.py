"""The forest as a collection of trees: sampling, warm starts, progress and inspection."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import forest, friedman, queries
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from tables import assert_identical

from asbf import ASBFTreeRegressor

X, y = friedman(200)
Q, _ = queries()


def mean_of(trees):
    return np.mean([tree.predict(Q) for tree in trees], axis=0)


@pytest.mark.parametrize(
    ("bootstrap", "max_samples", "drawn"),
    [(False, None, 200), (False, 0.5, 100), (False, 60, 60)]
    + [(True, None, 200), (True, 0.5, 100), (True, 1.5, 300), (True, 500, 500)],
)
def test_each_tree_divides_the_rows_that_it_drew(bootstrap, max_samples, drawn):
    model = forest(bootstrap=bootstrap, max_samples=max_samples, honest_fraction=0.75).fit(X, y)
    samples = model.estimators_samples_, model.estimation_samples_, model.splitting_samples_
    for tree, rows, filling, splitting in zip(model, *samples, strict=True):
        assert len(rows) == drawn
        assert (len(set(rows)) < drawn) == bootstrap
        assert set(filling) | set(splitting) == set(rows) and not set(filling) & set(splitting)
        assert tree.tree_.n_node_samples[0] == len(set(filling)) == int(0.75 * len(set(rows)))


def test_the_copies_in_a_bootstrap_sample_act_as_weights():
    model = forest(bootstrap=True, degree=0).fit(X, y)
    for tree, rows in zip(model, model.estimators_samples_, strict=True):
        copies = rows[np.isin(rows, tree.estimation_samples_)]
        assert tree.tree_.value[0, 0, 0] == pytest.approx(y[copies].mean())


@pytest.mark.parametrize("max_samples", [1.5, 201])
def test_more_rows_than_there_are_give_all_without_bootstrap(max_samples):
    assert_identical(forest(max_samples=max_samples).fit(X, y), forest().fit(X, y), Q)


@pytest.mark.parametrize("bootstrap", [False, True])
def test_a_warm_start_keeps_its_trees_and_ends_as_a_single_fit_would(bootstrap):
    model = forest(n_estimators=4, warm_start=True, bootstrap=bootstrap).fit(X, y)
    first = list(model)
    model.set_params(n_estimators=10).fit(X, y)
    assert all(old is new for old, new in zip(first, model[:4], strict=True))
    assert_identical(model, forest(bootstrap=bootstrap).fit(X, y), Q)


def test_a_warm_start_on_new_rows_and_settings_leaves_the_old_trees_as_they_were():
    model = forest(n_estimators=4, warm_start=True).fit(X, y)
    before, samples = model.predict(Q), model.estimation_samples_
    other_X, other_y = friedman(90, seed=1)
    model.set_params(n_estimators=8, degree=2).fit(3 * other_X, 100 + other_y)
    assert_allclose(mean_of(model[:4]), before)
    assert_array_equal(model.estimation_samples_[:4], samples)
    assert mean_of(model[4:]).min() > 100
    assert_allclose(model.predict(Q), mean_of(model))


@pytest.mark.parametrize(
    ("n_estimators", "data", "message"),
    [(3, (X, y), "n_estimators"), (6, (X[:, :3], y), "feature|column"), (6, (X, X), "output")],
)
def test_a_warm_start_that_cannot_continue_is_refused(n_estimators, data, message):
    model = forest(n_estimators=4, warm_start=True).fit(X, y)
    before = model.predict(Q)
    with pytest.raises(ValueError, match=message):
        model.set_params(n_estimators=n_estimators).fit(*data)
    assert_array_equal(model.predict(Q), before)


def test_a_warm_start_on_a_batch_that_lacks_a_label_keeps_the_codes():
    frame = pytest.importorskip("pandas").DataFrame({"town": list("abc") * 40})
    effect = np.tile([0.0, 10.0, 20.0], 40)
    model = forest(n_estimators=4, warm_start=True).fit(frame, effect)
    model.set_params(n_estimators=8).fit(frame[effect > 0], effect[effect > 0])
    assert_allclose(model.predict(frame[1:3]), [10, 20], atol=0.5)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_verbose_shows_progress_and_time_left_and_changes_nothing(n_jobs, capfd):
    quiet = forest(n_jobs=n_jobs).fit(X, y)
    assert capfd.readouterr() == ("", "")
    loud = forest(n_jobs=n_jobs, verbose=1).fit(X, y)
    shown = "".join(capfd.readouterr())
    assert "10/10" in shown and "<00:00" in shown
    assert_identical(loud, quiet, Q)


def test_the_forest_is_a_sequence_of_trees_whose_mean_it_predicts():
    model = forest(max_depth=4).fit(X, y)
    assert len(model) == 10 and list(model) == model.estimators_
    assert model[-1] is model.estimators_[9]
    assert all(type(tree) is ASBFTreeRegressor and tree.max_depth == 4 for tree in model)
    assert type(model.estimator_) is ASBFTreeRegressor
    assert (model.n_features_in_, model.n_outputs_) == (5, 1)
    assert_allclose(model.predict(Q), mean_of(model))


def test_a_clone_of_a_tree_grows_the_same_tree():
    tree = forest().fit(X, y)[3]
    assert_identical(clone(tree).fit(X, y), tree, Q)


EDITS = {
    "slice": lambda model, other: setattr(model, "estimators_", model.estimators_[:3]),
    "concatenate": lambda model, other: model.estimators_.extend(other),
    "replace": lambda model, other: model.estimators_.__setitem__(4, other[0]),
    "delete": lambda model, other: model.estimators_.pop(0),
    "reverse": lambda model, other: model.estimators_.reverse(),
}


@pytest.mark.parametrize("edit", EDITS)
@pytest.mark.parametrize("degree", [0, 1, 2])
def test_everything_follows_an_edit_of_estimators(edit, degree):
    model = forest().fit(X, y)
    other = forest(n_estimators=3, degree=degree, random_state=1).fit(2 * X[:99], 100 + y[:99])
    model.predict(Q), model.feature_importances_  # so that anything cached is now stale
    EDITS[edit](model, other)
    trees = model.estimators_
    assert_allclose(model.predict(Q), mean_of(trees))
    assert_array_equal(model.apply(Q).T, [tree.apply(Q) for tree in trees])
    assert len(model) == len(model.estimators_samples_) == len(trees)


def test_trees_that_cannot_be_averaged_are_refused():
    model = forest().fit(X, y)
    own = model.estimators_
    for stranger in (forest().fit(np.c_[X, X], y)[0], forest().fit(X, X)[0], ASBFTreeRegressor()):
        model.estimators_ = [*own, stranger]
        with pytest.raises(ValueError):
            model.predict(Q)
    model.estimators_ = []
    with pytest.raises(ValueError):
        model.predict(Q)


def test_apply_and_decision_path_follow_the_arrays_of_each_tree():
    model = forest(n_estimators=3).fit(X, y)
    leaves, (paths, starts) = model.apply(Q[:30]), model.decision_path(Q[:30])
    assert_array_equal(np.diff(starts), [tree.tree_.node_count for tree in model])
    expected = np.zeros((30, starts[-1]))
    for index, tree in enumerate(model):
        nodes = tree.tree_
        for row, x in enumerate(Q[:30]):
            node = 0
            while nodes.children_left[node] != -1:
                expected[row, starts[index] + node] = 1
                left = x[nodes.feature[node]] <= nodes.threshold[node]
                node = (nodes.children_left if left else nodes.children_right)[node]
            expected[row, starts[index] + node] = 1
            assert leaves[row, index] == node
    assert paths.format == "csr"
    assert_array_equal(paths.toarray(), expected)
    assert_array_equal(model[0].decision_path(Q[:30]).toarray(), expected[:, : starts[1]])


@pytest.mark.parametrize("method", ["predict", "apply", "decision_path"])
def test_an_unfitted_forest_says_so(method):
    with pytest.raises(NotFittedError):
        getattr(forest(), method)(Q)


def test_a_copy_of_a_forest_is_unaffected_by_a_warm_start_of_the_original():
    model = forest(n_estimators=3, warm_start=True).fit(X, y)
    twin, before = copy.copy(model), model.predict(Q)
    model.set_params(n_estimators=6).fit(X, y)
    assert len(twin) == 3
    assert_array_equal(twin.predict(Q), before)
