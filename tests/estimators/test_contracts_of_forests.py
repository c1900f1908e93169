"""Settings that can have no effect, and what scikit-learn's forests lead users to expect."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from problems import forest
from tables import assert_identical, make_table

from asbf import (
    ASBFClassifier,
    ASBFRegressor,
    ASBFRegressorCV,
    ASBFTreeRegressor,
    estimate_ate,
)

X, y = make_table()


@pytest.mark.parametrize("kind", [ASBFRegressor, ASBFTreeRegressor])
@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("ridge", dict(ridge=3, degree=0)),
        ("tweedie_power", dict(tweedie_power=1.2)),
        ("honest_fraction", dict(honest=False, honest_fraction=0.5)),
        ("ccp_alpha", dict(honest_fraction=1.0, ccp_alpha=1e-9)),
        ("min_impurity_decrease", dict(honest_fraction=1.0, min_impurity_decrease=1e-9)),
    ],
)
def test_a_setting_that_cannot_work_brings_one_warning(kind, name, params):
    with pytest.warns(UserWarning, match=f"^{name}=") as caught:
        kind(**params).fit(X, y)
    assert [each.filename for each in caught] == [__file__]


@pytest.mark.filterwarnings("error")
def test_the_papers_first_algorithm_brings_none():
    assert forest(degree=0, ridge=0, clip=False, honest_fraction=0.5).fit(X, y).degree_ == 0


@pytest.mark.parametrize("fresh", [False, True])
def test_a_warm_start_from_a_generator_ends_as_a_single_fit(fresh):
    warm = forest(n_estimators=2, warm_start=True, random_state=np.random.RandomState(0)).fit(X, y)
    if fresh:
        warm.random_state = np.random.RandomState(0)
    single = forest(n_estimators=5, random_state=np.random.RandomState(0)).fit(X, y)
    assert_identical(warm.set_params(n_estimators=5).fit(X, y), single, X)


def test_more_trees_than_memory_are_refused_by_name():
    with pytest.raises(MemoryError, match="n_estimators"):
        forest(n_estimators=2**31 - 1).fit(X, y)


def test_a_forests_trees_read_arrays_without_a_warning(recwarn):
    frame = pytest.importorskip("pandas").DataFrame(X, columns=list("abcd"))
    model = forest().fit(frame, y)
    for tree in model[0], pickle.loads(pickle.dumps(model))[0]:
        assert np.array_equal(tree.predict(X), tree.predict(frame))
    assert not recwarn
    with pytest.warns(UserWarning, match="feature names"):
        model[0].fit(frame, y).predict(X)


@pytest.mark.parametrize("name", ["classes_", "n_outputs_", "n_features_in_"])
def test_counts_that_disagree_are_refused_at_load(name):
    state = ASBFClassifier(2).fit(X, y > 1).__getstate__()
    if name == "classes_":
        state["_model"]["last_step"]["classes"] = [np.array([True])]
    else:
        state[name] = 0
    with pytest.raises(ValueError, match="is damaged"):
        ASBFClassifier.__new__(ASBFClassifier).__setstate__(state)


@pytest.mark.parametrize("kind", [ASBFRegressor, ASBFClassifier])
def test_warnings_of_a_fit_point_at_its_caller(kind):
    rows = np.random.default_rng(0).random((60, 3))
    model = kind(1, oob_score=True, warm_start=True, random_state=0)
    with pytest.warns(UserWarning) as caught:
        model.fit(rows, rows[:, 0] > 0.5).fit(rows, rows[:, 0] > 0.5)
    assert [str(each.message)[:4] for each in caught] == ["Some", "Warm", "Some"]
    assert {each.filename for each in caught} == {__file__}


@pytest.mark.parametrize("kind", [ASBFRegressor, ASBFClassifier])
def test_a_prediction_during_a_refit_is_one_models(kind):
    table = np.random.default_rng(0).random((200, 3))
    targets = (3 * table[:, 0]).astype(int), 10 + (2 * table[:, 1]).astype(int)
    model, seen = kind(3, random_state=0), set()
    sound = {model.fit(table, target).predict(table).tobytes() for target in targets}
    with ThreadPoolExecutor(1) as pool:
        refits = pool.submit(lambda: [model.fit(table, target) for target in targets * 40])
        while not refits.done():
            seen.add(model.predict(table).tobytes())
    assert refits.result() and seen and seen <= sound


@pytest.mark.parametrize(
    "call",
    [
        lambda X: ASBFRegressorCV(alpha=list(X[:, 0] / 2), max_depth=list(range(1, 999))).fit(X, X),
        lambda X: estimate_ate(X, X[:, 0] > 0.5, X[:, 1], n_repeats=10**9),
    ],
)
def test_an_absurd_count_is_refused_at_once(call):
    with pytest.raises(ValueError, match="10,?000"):
        call(np.random.default_rng(0).random((60, 2)))
