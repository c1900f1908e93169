"""Every kind of model survives saving, and those that earlier versions saved still load."""

import copy
import io
import pickle
from pathlib import Path

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import asbf
from asbf._saving.format import FORMAT_VERSION

make = pytest.importorskip("pickles.make", exc_type=ModuleNotFoundError)  # It needs pandas.
make_objects = pytest.importorskip("pickles.make_objects", exc_type=ModuleNotFoundError)

FOLDER = Path(__file__).parents[1] / "pickles"
KINDS = [path.stem for path in sorted(FOLDER.glob(f"format-{FORMAT_VERSION}/*.pkl"))]


@pytest.fixture(scope="module")
def models():
    return {name: (model, queries) for name, model, queries in make.fit_models()}


def through_pickle(model, path):
    return pickle.loads(pickle.dumps(model, protocol=5))


def through_deepcopy(model, path):
    return copy.deepcopy(model)


def through_memory_map(model, path):
    joblib.dump(model, path)
    return joblib.load(path, mmap_mode="r")


def through_skops(model, path):
    skops = pytest.importorskip("skops.io")
    skops.dump(model, path)
    return skops.load(path, trusted=[f"asbf.{name}" for name in asbf.__all__])


def test_each_kind_is_kept_in_each_format(models):
    assert models["second-forest"][0].second_estimator_ is not None
    assert models["label-sets"][0][0].tree_.nodes.labels is not None
    assert KINDS == sorted(models)
    assert all(any(FOLDER.glob(f"format-{i + 1}/*.pkl")) for i in range(FORMAT_VERSION))


@pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("*/*.pkl")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
@pytest.mark.filterwarnings("error")
def test_a_kept_model_gives_the_answers_that_it_gave(path):
    saved = pickle.loads(path.read_bytes())
    model, answers = saved["model"], make.answer(saved["model"], saved["queries"])
    for name, expected in saved["answers"].items():
        if name in ("predict_quantiles", "prediction_interval", "confidence_interval"):
            # These methods may improve, but must go on working from what was saved.
            assert answers[name].shape == expected.shape and np.isfinite(answers[name]).all()
        elif name == "feature_importances_" and path.parent.name == "format-3":
            # That release could move the shares toward even ones among the features that it used.
            used = expected > 0
            shifts = np.column_stack([answers[name], used / used.sum()])
            trust, pull = np.linalg.lstsq(shifts, expected, rcond=None)[0]
            assert_allclose(shifts @ [trust, pull], expected, rtol=1e-9, atol=1e-12)
            assert trust + pull == pytest.approx(1) and min(trust, pull) > -1e-9
        elif name in ("feature_importances_", "forest_weights", "average_effect"):
            assert_allclose(answers[name], expected, rtol=1e-9, atol=1e-12, err_msg=name)
        elif name == "predict_proba" and path.parent.name == "format-2":
            # That release calibrated with NumPy's power, whose last bits depend on the processor.
            assert_allclose(answers[name], expected, rtol=1e-14)
        else:
            assert_array_equal(answers[name], expected, err_msg=name)
    assert model.get_params().keys() == type(model)().get_params().keys()


@pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("*/constant.pkl")) + sorted(FOLDER.glob("*/wide.pkl"))
)
def test_a_kept_forest_can_grow(path):
    saved = pickle.loads(path.read_bytes())
    model, X = saved["model"], np.tile(saved["queries"], (5, 1))
    model.set_params(warm_start=True, n_estimators=5).fit(X, X[:, 0])
    assert len(model) == 5 and model.categorical_features is None
    del model.estimators_[3:]
    assert_array_equal(model.predict(saved["queries"]), saved["answers"]["predict"])


@pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("*/objects/*.pkl")), ids=lambda path: f"{path.parts[-3]}-{path.stem}"
)
@pytest.mark.filterwarnings("error")
def test_a_kept_object_gives_the_answers_that_it_gave(path):
    saved = pickle.loads(path.read_bytes())
    answers = make_objects.answer(saved["object"])
    for actual, expected in zip(answers, saved["answers"], strict=True):
        if isinstance(expected, str):
            assert actual == expected
        else:
            assert_allclose(actual, expected, rtol=1e-12)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "round_trip", [through_pickle, through_deepcopy, through_memory_map, through_skops]
)
def test_a_round_trip_changes_no_bit(models, kind, round_trip, tmp_path):
    model, queries = models[kind]
    loaded = round_trip(model, tmp_path / "model")
    assert type(loaded) is type(model)
    assert loaded.get_params() == model.get_params()
    np.testing.assert_equal(make.answer(loaded, queries), make.answer(model, queries))


@pytest.mark.parametrize("kind", KINDS)
def test_a_pickle_names_only_public_estimators_and_numpy(models, kind):
    named = set()

    class Listener(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(module)
            return super().find_class(module, name)

    Listener(io.BytesIO(pickle.dumps(models[kind][0]))).load()
    assert {module for module in named if module.split(".")[0] != "numpy"} == {"asbf"}
