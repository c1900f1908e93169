"""A fit that fails names the cause and leaves the earlier model whole."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from problems import forest, friedman
from scipy import sparse

from asbf import ASBFTreeRegressor

pd = pytest.importorskip("pandas")

X, y = friedman(100)
FRAME = pd.DataFrame(X, columns=list("abcde"))
WIDE, _ = friedman(100, 200)


def spoil(array, value):
    array = array.copy()
    array.flat[3] = value
    return array


FAULTS = {
    "inf in X": ({}, (spoil(WIDE, np.inf), y), "X contains infinity"),
    "NaN in sparse X": ({}, (sparse.csr_array(spoil(WIDE, np.nan)), y), "X contains NaN"),
    "NaN in y": ({}, (WIDE, spoil(y, np.nan)), "y contains NaN"),
    "short y": ({}, (WIDE, y[1:]), "inconsistent numbers of samples"),
    "negative weight": ({}, (WIDE, y, spoil(y, -1)), "negative"),
    "bad parameter": ({"alpha": 0.7}, (WIDE, y), "alpha"),
    "bad combination": ({"degree": 2}, (sparse.csr_array(WIDE), y), "degree"),
    "huge basis": ({"degree": 6}, (WIDE, np.c_[y, y]), "degree"),
    "huge degree": ({"degree": 10**18}, (WIDE, y), "degree"),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("make", [forest, ASBFTreeRegressor])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_failed_refit_names_the_cause_and_leaves_the_model_usable(fault, make):
    params, data, message = FAULTS[fault]
    model = make(random_state=0).fit(FRAME, y)
    before = model.predict(FRAME)
    with pytest.raises(ValueError, match=message):
        model.set_params(**params).fit(*data)
    assert_array_equal(model.predict(FRAME), before)
    assert (model.n_features_in_, model.n_outputs_, model.degree_) == (5, 1, 1)
    assert model.feature_names_in_.tolist() == list("abcde")


def test_a_scoring_function_that_raises_leaves_the_earlier_model():
    model = forest(n_estimators=20).fit(X, y)
    before = model.predict(X)
    with pytest.raises(ZeroDivisionError):
        model.set_params(oob_score=lambda y_true, y_pred: 1 / 0).fit(WIDE, -y)
    assert_array_equal(model.predict(X), before)


@pytest.mark.parametrize("method", ["predict", "apply", "decision_path"])
@pytest.mark.parametrize(
    ("fitted", "given", "message"),
    [
        (X, X[:, :4], "X has 4 features, but ASBFRegressor is expecting 5"),
        (X, spoil(X, np.inf), "infinity"),
        (FRAME, FRAME[list("edcba")], "same order"),
        (FRAME, FRAME.rename(columns={"a": "z"}), "unseen at fit time:\n- z"),
    ],
    ids=["count", "inf", "order", "name"],
)
def test_bad_queries_are_refused_with_the_cause(fitted, given, message, method):
    with pytest.raises(ValueError, match=message):
        getattr(forest().fit(fitted, y), method)(given)
