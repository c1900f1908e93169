"""Doubly robust scores: each row's term in an average, with which its error is nearly a mean's."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._common.aliases import FloatArray
from .._common.warn import warn_user

# A propensity this close to 0 or 1 is poor overlap, however small the clipping bound is.
_POOR_OVERLAP = 0.01
# Which arms' probabilities each average divides by.
DIVISORS = {"ate": [0, 1], "att": [0], "atc": [1], "overlap": []}


def score_arms(
    is_in: NDArray[np.bool_],
    y: FloatArray,
    probabilities: FloatArray,
    means: FloatArray,
    estimand: str,
    weights: FloatArray | None,
) -> FloatArray:
    """Return the scores of two arms' mean outcomes, in the population that an estimand names.

    ``is_in``, ``probabilities`` and ``means`` have the baseline and the other arm on their first
    axis, and then the rows. Only under "ate" may a row be in neither.
    """
    # How much a row counts in the population, by its probabilities and by what was observed.
    density, size = {
        "ate": (1.0, np.ones(y.shape)),
        "att": (probabilities[1], is_in[1]),
        "atc": (probabilities[0], is_in[0]),
        "overlap": (probabilities[0] * probabilities[1], (is_in[1] - probabilities[1]) ** 2),
    }[estimand]
    terms = size * means + is_in * density / np.where(is_in, probabilities, 1) * (y - means)
    return np.stack([ratio_scores(arm_terms, size, weights) for arm_terms in terms])


def ratio_scores(terms: FloatArray, sizes: Any, weights: FloatArray | None) -> FloatArray:
    """Return a ratio of two means plus each row's influence on it."""
    size = np.average(sizes, axis=0, weights=weights)
    ratio = np.average(terms, axis=0, weights=weights) / size
    return np.asarray(terms / size + ratio * (1 - sizes / size))


def clip_probabilities(
    probabilities: FloatArray, clip: float, estimand: str, are_known: bool
) -> tuple[FloatArray, int]:
    """Raise the estimated probabilities that an average divides by, and warn of poor overlap.

    They are those of two arms, as in `score_arms`. Return them and how many rows changed.
    """
    probabilities, divisors = probabilities.clip(0, 1), DIVISORS[estimand]
    bound, n_rows = 1e-300 if are_known else max(clip, _POOR_OVERLAP), probabilities.shape[1]
    is_low = np.asarray((probabilities < bound).reshape(2, n_rows, -1).any(axis=2))
    if count := int(is_low[divisors].any(axis=0).sum()):
        remedy = "keep only the kinds of row that occur in both arms, or ask for estimand="
        remedy += "'overlap'" if is_low[0].any() else "'att' or 'overlap'"
        limits = {"ate": "outside [{:g}, {:g}]", "att": "above {1:g}", "atc": "below {:g}"}
        where = "an estimated propensity " + limits[estimand].format(bound, 1 - bound)
        warn_user(
            f"Poor overlap: {count} of {n_rows} rows have "
            f"{'no chance of one arm' if are_known else where}, so the estimate may be biased and "
            f"its interval too short. Look at plot_overlap(); then {remedy}."
        )
    # What one arm gains, the other gives.
    lifts = np.zeros_like(probabilities)
    if not are_known:
        lifts[divisors] = np.maximum(clip - probabilities, 0)[divisors]
    lowered = np.maximum(probabilities - lifts[::-1], probabilities.clip(0, clip))
    clipped = np.where(lifts > 0, clip, lowered)
    return clipped, int((lifts > 0).reshape(2, n_rows, -1).any(axis=(0, 2)).sum())
