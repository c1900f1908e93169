"""Each parameter's type and range, checked on its own."""

import sys

import numpy as np
import pytest
from sklearn.ensemble import RandomForestRegressor

from asbf._input.parameters import check_parameters

# name: (accepted values, refused values)
VALUES = {
    "n_estimators": ([1, np.uint8(7)], [0, 10.0, True, None, 2**31]),
    "alpha": ([0, 0.5, np.float32(0.25)], [-0.01, 0.51, False, None]),
    "honest": ([True, np.False_], [1, None]),
    "honest_fraction": ([1, 1.0, 1e-9], [0, 1.01, True]),
    "degree": ([0, 7, "auto"], [-1, 1.0, True, None]),
    "ridge": ([0, 1e300, "auto"], [-1e-9, None]),
    "clip": ([False], [0]),
    "splitter": (["best", np.str_("random")], ["Best", ["best"]]),
    "balanced": ([False], [0]),
    "inference": ([True], [1]),
    "criterion": (["squared_error", "absolute_error", "poisson", "friedman_mse"], ["mse"]),
    "max_depth": ([1, None, sys.maxsize], [0, 2.0, sys.maxsize + 1]),
    "min_samples_split": ([2, 0.1, 1.0], [1, 0.0, 2.0]),
    "min_samples_leaf": ([1, 0.3, "auto"], [0, 1.0, True]),
    "min_weight_fraction_leaf": ([0, 0.5], [-0.1, 0.6]),
    "max_features": ([1, 1.0, 500, None, "auto", "sqrt", "log2"], [0, 0.0, 1.5, True]),
    "max_leaf_nodes": ([2, None], [1, 2.5]),
    "min_impurity_decrease": ([0, 3.5], [-1]),
    "ccp_alpha": ([0, 3.5], [-1]),
    "bootstrap": ([True], ["True"]),
    "max_samples": ([None, 1, 0.5, 2.5], [0, 0.0, True]),
    "oob_score": ([True, max], [1, "r2"]),
    "n_jobs": ([None, -1, np.int8(-128), 4], [0, 1.0, True]),
    "random_state": ([None, 0, 2**32 - 1, np.random.RandomState(0)], [-1, 2**32, 0.0]),
    "verbose": ([0, 50, True], [-1, 0.5]),
    "tweedie_power": ([1, 1.5, 2.0], [0, 2.1, "1.5"]),
    "warm_start": ([True], [None]),
    "monotonic_cst": (
        [None, [1, 0, -1], np.array([1.0, 0.0]), {"a": 1}],
        [1, [2], [0.5], [[1]], [[1], [1, 0]], ["1"], [np.nan], {"a": 2}, {0: 1}],
    ),
}


@pytest.mark.parametrize("name", VALUES)
def test_the_allowed_values_pass_and_the_others_are_refused_by_name(name):
    accepted, refused = VALUES[name]
    for value in accepted:
        check_parameters({name: value})
    never = [np.nan, np.inf, 10**5000, "nonsense", 1j, np.ones((2, 2)), np.timedelta64(3)]
    for value in refused + never:
        with pytest.raises(ValueError, match=f"The '{name}' parameter must be .+ Got .+"):
            check_parameters({name: value})


def test_the_message_gives_the_value_and_every_allowed_form():
    with pytest.raises(ValueError) as caught:
        check_parameters({"max_features": 1.5})
    assert str(caught.value) == (
        "The 'max_features' parameter must be an int >= 1, a float in (0, 1], "
        "'auto', 'sqrt', 'log2' or None. Got 1.5."
    )


def test_scikit_learns_defaults_and_unknown_names_do_not_hide_a_bad_value():
    params = {**RandomForestRegressor().get_params(), "class_weight": object(), "alpha": 2}
    with pytest.raises(ValueError, match="'alpha'"):
        check_parameters(params)
