"""A forest saves as a few large arrays, and what its trees share is saved once."""

import io
import pickle

import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal, assert_equal
from problems import forest
from tables import assert_identical, make_table

from asbf import ASBFRegressor
from asbf._model import model as models
from asbf._saving.packing import pack, unpack

X, y = make_table(200)


def count_arrays(model):
    class Counter(pickle.Pickler):
        count = 0

        def persistent_id(self, thing):  # Like joblib, this sees an array each time it recurs.
            Counter.count += isinstance(thing, np.ndarray)

    Counter(io.BytesIO()).dump(model)
    return Counter.count


def joblib_size(model):
    joblib.dump(model, file := io.BytesIO())
    return file.tell()


def test_unlike_states_come_back_as_they_were():
    shared = np.arange(6.0).reshape(2, 3)
    states = [
        {"a": shared, "b": 1, "c": {"x": np.ones(2, np.int32)}, "d": 1},
        {"a": shared, "b": 1, "c": {"x": np.ones(0, np.int32), "y": None}, "d": 1.0},
        {"a": np.ones((0, 3)), "b": 1, "c": None, "d": True, "e": np.array(["s"], object)},
    ]
    again = unpack(pickle.loads(pickle.dumps(pack(states))), "states")
    assert_equal(again, states)
    assert again[0]["a"] is again[1]["a"] and again[2]["a"].shape == (0, 3)
    assert [type(state["d"]) for state in again] == [int, float, bool]


@pytest.mark.parametrize(
    "params", [dict(honest=True), dict(degree=0, bootstrap=True), dict(inference=True)]
)
def test_the_number_of_arrays_does_not_grow_with_the_trees(params):
    few, many = (count_arrays(forest(n_estimators=n, **params).fit(X, y)) for n in (8, 80))
    assert few == many < 40


def test_nor_does_it_with_several_kinds_of_tree():
    few, many = (forest(n_estimators=n).fit(X[:19], y[:19]) for n in (12, 120))
    assert {tree.degree_ for tree in few} == {0, 1}
    assert count_arrays(few) == count_arrays(many) < 40


def test_rows_and_names_are_saved_once():
    pd = pytest.importorskip("pandas")
    tall = forest(max_depth=1).fit(*make_table(20_000), np.arange(20_000) > 0)
    assert joblib_size(tall) < 1.2 * 20_000 * 8
    frame = pd.DataFrame(make_table(30, 2000)[0]).add_prefix("a_rather_long_column_name_")
    wide = forest(max_depth=1, degree=0).fit(frame, y[:30])
    assert joblib_size(wide) < 1.3 * len(pickle.dumps(frame.columns.tolist()))
    loaded = pickle.loads(pickle.dumps(wide))
    assert_array_equal(loaded.feature_names_in_, frame.columns)
    assert_array_equal(loaded[3].feature_names_in_, frame.columns)


def test_trees_of_several_fits_and_repeated_trees_survive():
    model = forest(n_estimators=3).fit(X, y)
    model.estimators_ += forest(n_estimators=2, degree=0).fit(X, y, 1 + y**2).estimators_
    model.estimators_ += [model[0], *forest(n_estimators=2, ridge=0).fit(X[:99], y[:99])]
    loaded = pickle.loads(pickle.dumps(model))
    assert_identical(loaded, model, X)
    assert [tree.get_params() for tree in loaded] == [tree.get_params() for tree in model]


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (("count",), 2**40),
        (("count",), 4),
        (("fields",), []),
        (("fields", "core", "fields", "cut_threshold", "joined"), np.zeros(3)),
        (("fields", "core", "fields", "cut_threshold", "shapes"), [(-1,), (2,), (3,)]),
        (("fields", "core", "fields", "cut_threshold", "picks"), [0, 1, 3]),
        (("fields", "core", "fields", "cut_threshold", "owners"), [0]),
        (("fields", "core", "fields", "low"), None),
        (("fields", "sample"), {"items": [1, 2, 3]}),
    ],
)
def test_damage_to_the_packing_is_refused(path, value):
    state = forest(n_estimators=3).fit(X, y).__getstate__()
    holder = state["_model"]["groups"][0]["trees"]
    for name in path[:-1]:
        holder = holder[name]
    holder[path[-1]] = value
    with pytest.raises(ValueError, match="is damaged"):
        ASBFRegressor.__new__(ASBFRegressor).__setstate__(state)


def test_loading_checks_the_schema_once_for_all_trees(monkeypatch):
    model, checked, load = ASBFRegressor(7).fit(X, y), [], models.load_schema
    monkeypatch.setattr(models, "load_schema", lambda saved: checked.append(saved) or load(saved))
    loaded = pickle.loads(pickle.dumps(model))
    assert len(checked) == 1
    assert_array_equal(loaded[3].predict(X), model[3].predict(X))
