"""Copies of a row are held out together, and rows that merely share X are not."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from problems import steepness, under
from scipy import sparse

from asbf import ASBFCausalForest, ASBFClassifier, ASBFRegressor, ASBFRegressorCV
from asbf._input.repeats import find_copies, is_padded

pytestmark = pytest.mark.filterwarnings("error")

rng = np.random.default_rng(0)
X, y = rng.normal(size=(300, 4)), rng.normal(size=300)
TWICE = np.tile(np.arange(300), 2)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_copies_are_found_in_either_form(form):
    rows, thin = rng.integers(300, size=500), np.hstack([X, X[::-1]]).clip(0)
    thin[:, 0] = X[:, 0]
    found = find_copies(form(thin[rows]), y[rows, None])
    assert_array_equal(found[:, None] == found, rows[:, None] == rows)


def test_nan_is_a_value_like_any_other():
    assert_array_equal(find_copies(np.where(X > 1, np.nan, X)[TWICE], y[TWICE, None]), TWICE)


@pytest.mark.parametrize(
    ("table", "target"),
    [
        (X, y),
        (X[TWICE], rng.normal(size=600)),
        (X[TWICE].round(), X[TWICE].round().sum(axis=1)),
        (X[np.arange(3000) % 100], y[np.arange(3000) % 100]),
    ],
    ids=["distinct", "replicates", "few levels", "few cells"],
)
def test_other_rows_are_no_copies(table, target):
    assert find_copies(table, target[:, None]) is None


def test_padding_is_told_from_rows_that_recur_by_themselves():
    is_rare = np.arange(300) < 30
    popular, oversampled = (np.append(np.arange(300), np.arange(90) % 30 * step) for step in (9, 1))
    classes = np.column_stack([is_rare, ~is_rare])
    assert is_padded(TWICE, None) and is_padded(oversampled, classes[oversampled])
    assert not is_padded(popular, None) and not is_padded(popular, classes[popular])


def test_copies_do_not_vouch_for_each_other():
    def claims(**rules):
        regressor = under(**rules)(40, oob_score=True, random_state=0).fit(X[TWICE], y[TWICE])
        classifier = under(ASBFClassifier, **rules)(40, random_state=0).fit(X[TWICE], y[TWICE] > 0)
        return regressor.oob_score_, steepness(classifier.calibration_[0])

    score, power = claims()
    assert score < 0 and power < 1
    score, power = claims(copies=False)
    assert score > 0.1 and power > 2


def test_a_search_keeps_copies_in_one_fold():
    search = ASBFRegressorCV(8, cv=2, random_state=0).fit(X[TWICE], y[TWICE])
    assert -search.best_score_ > 0.9 * y.var() and search.predict(X).std() < 0.5


def test_max_samples_goes_on_counting_rows():
    model = ASBFRegressor(2, max_samples=500, random_state=0).fit(X[TWICE], y[TWICE])
    assert len(model.estimators_samples_[0]) == 500


def test_a_causal_forest_takes_copies():
    model = ASBFCausalForest(20, random_state=0).fit(X[TWICE], TWICE % 2, y[TWICE] + TWICE % 2)
    assert model.average_effect().estimate == pytest.approx(1, abs=0.4)


@pytest.mark.parametrize("kind", [ASBFRegressor, ASBFClassifier])
def test_near_copies_are_warned_of_only_with_oob_score(kind):
    visits, target = X[TWICE] + 0.02 * rng.normal(size=(600, 4)), y[TWICE] > 0
    model = kind(50, random_state=0).fit(visits, target)
    with pytest.warns(UserWarning, match="near copy.*groups"):
        model.set_params(oob_score=True).fit(visits, target)
    model.fit(visits, target, groups=TWICE)


def test_near_copies_are_grouped_for_inference():
    visits = X[TWICE] + 0.02 * rng.normal(size=(600, 4))
    model = ASBFRegressor(50, inference=True, oob_score=True, random_state=0).fit(visits, y[TWICE])
    assert model.oob_score_ < 0
    for rows in model.estimators_samples_:
        assert np.mean(np.bincount(TWICE[rows], minlength=300) == 1) < 0.02


@pytest.mark.parametrize("n_features", [1, 2, 5])
def test_a_smooth_target_on_few_columns_brings_no_warning(n_features):
    table = rng.random((1000, n_features))
    assert ASBFRegressor(20, oob_score=True).fit(table, np.sin(9 * table[:, 0])).oob_score_ > 0.9
