"""The generators follow the paper's formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import make_friedman1

from asbf.datasets import make_causal, make_friedman, make_sparse_exponential


def test_friedman_matches_scikit_learns_generator():
    X, y = make_friedman(50, 7, noise=2.0, random_state=3)
    expected_X, expected_y = make_friedman1(50, 7, noise=2.0, random_state=3)
    assert_array_equal(X, expected_X)
    assert_allclose(y, expected_y)


@pytest.mark.parametrize("s", [2, 6, 10])
def test_exponential_depends_on_the_first_s_features(s):
    X, y = make_sparse_exponential(50, n_informative=s, noise=0, random_state=0)
    slopes = np.linalg.lstsq(X - 0.5, np.log(y / 20))[0]
    assert_allclose(slopes, (np.arange(10) < s) / np.sqrt(s), atol=1e-12)


@pytest.mark.parametrize("generate", [make_friedman, make_sparse_exponential])
def test_zero_noise_gives_the_truth_at_the_same_rows(generate):
    X, y = generate(5000, random_state=0)
    same_X, truth = generate(5000, noise=0, random_state=0)
    assert_array_equal(X, same_X)
    assert np.std(y - truth) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    ("setting", "rows", "ate", "central_propensity"), [("a", 1000, 0.5, 0.64), ("b", 500, 5, 1 / 3)]
)
def test_causal_truth_describes_the_draw(setting, rows, ate, central_propensity):
    assert make_causal(setting=setting).X.shape == (rows, 5)
    study = make_causal(200_000, setting=setting, random_state=0)
    assert study.ate == pytest.approx(ate)
    assert study.effect.mean() == pytest.approx(ate, rel=0.005)
    assert np.median(study.propensity) == pytest.approx(central_propensity, abs=0.001)
    weights = np.where(study.treatment, 1 / study.propensity, -1 / (1 - study.propensity))
    assert np.mean(weights * study.y) == pytest.approx(ate, rel=0.03)


@pytest.mark.parametrize(
    ("generate", "options"),
    [
        (make_friedman, {"n_features": 4}),
        (make_friedman, {"n_samples": 0}),
        (make_friedman, {"noise": np.nan}),
        (make_sparse_exponential, {"n_informative": 11}),
        (make_causal, {"setting": "c"}),
    ],
)
def test_a_bad_argument_is_named(generate, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        generate(**options)
