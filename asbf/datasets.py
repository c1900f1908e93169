"""The simulated regression and causal settings of the paper.

Zhang, Ji and Bradic, *Adaptive Split Balancing for Optimal Random Forest*, arXiv:2402.11228.
In every setting the features are independent and uniform on [0, 1], and the noise is normal.
"""

from __future__ import annotations

from numbers import Integral, Real

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import Bunch, check_random_state, check_scalar

__all__ = ["make_causal", "make_friedman", "make_sparse_exponential"]

_Array = NDArray[np.float64]
_Seed = int | np.random.RandomState | None


def make_friedman(
    n_samples: int = 1000, n_features: int = 5, *, noise: float = 1.0, random_state: _Seed = None
) -> tuple[_Array, _Array]:
    """Draw from Friedman's function, the paper's regression setting (a).

    The mean of y is ``10 sin(pi x1 x2) + 20 (x3 - 0.5)^2 + 10 x4 + 5 x5``.

    Parameters
    ----------
    n_samples : int, default=1000
        Number of rows.
    n_features : int, default=5
        Number of columns, at least 5. Those after the fifth have no effect on y.
    noise : float, default=1.0
        Standard deviation of the noise. With 0, y is the true function at the same X.
    random_state : int, RandomState or None, default=None
        Seed of the draw.

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
    y : ndarray of shape (n_samples,)
    """
    X, errors = _draw(n_samples, n_features, 5, noise, check_random_state(random_state))
    x1, x2, x3, x4, x5 = X[:, :5].T
    return X, 10 * np.sin(np.pi * x1 * x2) + 20 * (x3 - 0.5) ** 2 + 10 * x4 + 5 * x5 + errors


def make_sparse_exponential(
    n_samples: int = 1000,
    n_features: int = 10,
    *,
    n_informative: int = 2,
    noise: float = 1.0,
    random_state: _Seed = None,
) -> tuple[_Array, _Array]:
    """Draw from the paper's regression setting (b), in which only s features matter.

    The mean of y is ``20 exp((x1 + ... + xs - s / 2) / sqrt(s))``.

    Parameters
    ----------
    n_samples : int, default=1000
        Number of rows.
    n_features : int, default=10
        Number of columns.
    n_informative : int, default=2
        The paper's s, for which it takes 2, 6 and 10.
    noise : float, default=1.0
        Standard deviation of the noise. With 0, y is the true function at the same X.
    random_state : int, RandomState or None, default=None
        Seed of the draw.

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
    y : ndarray of shape (n_samples,)
    """
    X, errors = _draw(n_samples, n_features, 1, noise, check_random_state(random_state))
    s = check_scalar(n_informative, "n_informative", Integral, min_val=1, max_val=n_features)
    return X, 20 * np.exp((X[:, :s].sum(axis=1) - s / 2) / np.sqrt(s)) + errors


def make_causal(
    n_samples: int | None = None,
    n_features: int = 5,
    *,
    setting: str = "a",
    noise: float = 1.0,
    random_state: _Seed = None,
) -> Bunch:
    """Draw an observational study from one of the paper's two causal settings.

    With m the mean of a row's features and ``c = x1 x2 + x2 x3 + ... + xd x1``:

    | setting | propensity              | mean if treated | mean if untreated |
    |---------|-------------------------|-----------------|-------------------|
    | "a"     | ``(m + 1.1) / (m + 2)`` | ``c / d``       | ``-c / d``        |
    | "b"     | ``m / (m + 1)``         | ``2 c``         | ``-2 c``          |

    Parameters
    ----------
    n_samples : int or None, default=None
        Number of rows. None is the paper's: 1,000 in setting "a" and 500 in "b".
    n_features : int, default=5
        Number of columns, at least 2.
    setting : {"a", "b"}, default="a"
        The row of the table above.
    noise : float, default=1.0
        Standard deviation of the outcome's noise.
    random_state : int, RandomState or None, default=None
        Seed of the draw.

    Returns
    -------
    study : Bunch
        What is observed: ``X``, ``treatment`` (0 or 1) and ``y``. And the truth: each row's
        ``propensity`` and ``effect``, and the population's average effect ``ate``.
    """
    if setting not in ("a", "b"):
        raise ValueError(f"setting must be 'a' or 'b', got {setting!r}.")
    if n_samples is None:
        n_samples = 1000 if setting == "a" else 500
    rng = check_random_state(random_state)
    X, errors = _draw(n_samples, n_features, 2, noise, rng)
    m = X.mean(axis=1)
    propensity = (m + 1.1) / (m + 2) if setting == "a" else m / (m + 1)
    size = 2 / n_features if setting == "a" else 4.0
    effect = size * (X * np.roll(X, -1, axis=1)).sum(axis=1)
    treatment = (rng.uniform(size=n_samples) < propensity).astype(np.int64)
    return Bunch(
        X=X,
        treatment=treatment,
        y=(treatment - 0.5) * effect + errors,
        propensity=propensity,
        effect=effect,
        ate=size * n_features / 4,
    )


def _draw(
    n_samples: int, n_features: int, min_features: int, noise: float, rng: np.random.RandomState
) -> tuple[_Array, _Array]:
    """Check the sizes, and draw the features and the noise."""
    check_scalar(n_samples, "n_samples", Integral, min_val=1)
    check_scalar(n_features, "n_features", Integral, min_val=min_features)
    if not isinstance(noise, Real) or not 0 <= noise < np.inf:
        raise ValueError(f"noise must be a finite number, 0 or more, got {noise!r}.")
    return rng.uniform(size=(n_samples, n_features)), noise * rng.standard_normal(n_samples)
