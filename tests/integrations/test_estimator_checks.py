"""scikit-learn's checks of the estimator protocol."""

import pytest
from sklearn.ensemble import RandomForestRegressor
from sklearn.utils import estimator_checks

from asbf import ASBFRegressor, ASBFTreeRegressor

ESTIMATORS = [ASBFRegressor(n_estimators=5), ASBFTreeRegressor()]

# scikit-learn's own forest fails these two as well.
EXPECTED_FAILURES = dict.fromkeys(
    [
        "check_sample_weight_equivalence_on_dense_data",
        "check_sample_weight_equivalence_on_sparse_data",
    ],
    "Copies of a row are dealt to the two samples one by one, and a weighted row as a whole.",
)


@estimator_checks.parametrize_with_checks(
    ESTIMATORS, expected_failed_checks=lambda estimator: EXPECTED_FAILURES
)
def test_estimator_check(estimator, check):
    check(estimator)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=lambda estimator: type(estimator).__name__)
def test_column_names_are_checked_as_scikit_learn_checks_them(estimator):
    estimator_checks.check_dataframe_column_names_consistency(type(estimator).__name__, estimator)


def test_every_parameter_of_scikit_learns_forest_is_taken_with_its_default_value():
    theirs = RandomForestRegressor(n_estimators=2).get_params()
    forest = ASBFRegressor(**theirs).fit([[0], [1], [2], [3]], [0, 1, 2, 3])
    assert theirs.items() <= forest.get_params().items()


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=lambda estimator: type(estimator).__name__)
def test_fit_checks_every_parameter(estimator):
    for name in estimator.get_params():
        with pytest.raises(ValueError, match=f"'{name}' parameter"):
            type(estimator)(**{name: "nonsense"}).fit([[0], [1]], [0, 1])
