"""One method on one study."""

from __future__ import annotations

import time
import warnings

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

import asbf
from benchmarks import grf

from .designs import DESIGNS, Study

N_QUERIES = 500
_QUERY_SEEDS = 1_000_000  # added to a draw's seed, to give rows that no draw trains on
# The seconds of the fit, the p-value of no heterogeneity, and the queries' effects and intervals.
Answer = tuple[float, float, NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]


def _asbf(study: Study, queries: NDArray[np.float64], seed: int) -> Answer:
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Poor overlap")
        start = time.process_time()
        forest = asbf.ASBFCausalForest(random_state=seed).fit(study.X, study.treatment, study.y)
        seconds = time.process_time() - start
        p_value = forest.calibration_test().p_value
        return seconds, p_value, forest.predict(queries), *forest.confidence_interval(queries)


def _grf(study: Study, queries: NDArray[np.float64], seed: int) -> Answer:
    table = np.column_stack([study.X, study.treatment, study.y])
    numbers = grf.call("causal", table, queries, seed=seed)
    effects, variances = numbers[2:].reshape(2, -1)
    margin = 1.959964 * np.sqrt(variances)
    return numbers[0], numbers[1], effects, effects - margin, effects + margin


METHODS = {"asbf": _asbf, "grf": _grf}


def measure(method: str, design: str, n_rows: int, seed: int, constant: bool) -> dict[str, float]:
    """Fit to one draw, and score at fresh rows. ``constant`` makes the effect 1 everywhere."""
    source = DESIGNS[design]
    if constant:
        # These studies are pooled over the designs, so no two may share their noise.
        source, seed = (
            source._replace(effect=lambda x: 1),
            seed * len(DESIGNS) + list(DESIGNS).index(design),
        )
    fresh = source.draw(N_QUERIES, _QUERY_SEEDS + seed)
    seconds, p_value, effects, low, high = METHODS[method](source.draw(n_rows, seed), fresh.X, seed)
    return {
        "rmse": float(np.sqrt(np.mean((effects - fresh.effect) ** 2))),
        "coverage": float(np.mean((low <= fresh.effect) & (fresh.effect <= high))),
        "width": float(np.mean(high - low)),
        "spread": float(effects.std()),
        "p_value": float(p_value),
        "seconds": float(seconds),
    }
