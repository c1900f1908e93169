"""A causal forest's training rows, after X has been taken out of the treatment and the outcome.

With e and m their means at X, the effect t obeys ``y - m = t(X) (treatment - e) + noise``
(Robinson, 1988). So t is the regression of ``(y - m) / (treatment - e)`` on X under the weights
``(treatment - e) ** 2``, whose squared error is the R-loss of Nie and Wager (2021).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._common.aliases import FloatArray
from .._input.groups import read_groups
from .._input.training_data import TrainingData
from .._saving.format import checking, finite_array, require, saved_count, saved_number
from .average_effect import binary_scores, clip_propensities
from .errors import mean_and_error
from .result import TreatmentEffect

# A row whose treatment is this near its mean, in root mean squares, counts as being this far.
# It weighs next to nothing either way.
_LEAST_GAP = 1e-3


@dataclass(frozen=True, eq=False)
class Study:
    """Each array has an entry for each row of nonzero weight."""

    treatment: FloatArray
    propensities: FloatArray  # the treatment's means
    spreads: FloatArray | None  # a continuous treatment's variances, over `unit` squared
    y_left: FloatArray
    weights: FloatArray | None  # the user's, relative to the largest
    clip: float
    seed: int  # of the folds and trees that validate the forest

    @property
    def unit(self) -> float:
        """The largest distance of a treatment from its mean."""
        return float(np.abs(self.treatment - self.propensities).max())

    @property
    def gaps(self) -> FloatArray:
        """The treatments' distances from their means, over `unit`."""
        return (self.treatment - self.propensities) / self.unit

    def as_regression(self, data: TrainingData) -> TrainingData:
        """Return the data with the targets and weights whose regression is the effect."""
        gaps = self.gaps
        gaps = np.copysign(np.maximum(np.abs(gaps), _LEAST_GAP * np.sqrt(np.mean(gaps**2))), gaps)
        with np.errstate(over="ignore"):
            targets = self.y_left / gaps / self.unit
        if not np.isfinite(targets).all():
            raise ValueError("y per unit of treatment is too large for float64. Rescale either.")
        weights = gaps**2 * (1 if self.weights is None else self.weights)
        weights = np.maximum(weights / weights.max(), 1e-100)
        return replace(data, y=targets[:, None], weights=weights, weight_unit=1.0)

    def average(
        self, effects: FloatArray, data: TrainingData, subset: Any, estimand: str, level: float
    ) -> TreatmentEffect:
        """Return the doubly robust average over a subset, given the rows' out-of-bag effects."""
        rows = _read_subset(subset, data)
        treatment: NDArray[Any] = self.treatment[rows]
        means = self.propensities[rows]
        effects, y_left = effects[rows], self.y_left[rows]
        weights = None if self.weights is None else self.weights[rows]
        groups = None if data.groups is None else data.groups[rows]
        if len(rows if groups is None else np.unique(groups)) < 2:
            units = "rows" if groups is None else "groups"
            raise ValueError(f"subset must hold at least two {units} of nonzero weight.")
        groups = read_groups(groups, len(rows))
        if self.spreads is None:
            treatment = treatment.astype(bool)
            if treatment.all() or not treatment.any():
                raise ValueError("subset must hold both treated and untreated rows.")
            # The arms' means are measured from the mean of y, which cancels in the score.
            arms = -means * effects, (1 - means) * effects if estimand == "ate" else None
            clipped, n_clipped = clip_propensities(means[:, None], self.clip, estimand)
            means = clipped[:, 0]
            scores = binary_scores(treatment, y_left, means, *arms, weights)
        elif estimand == "att":
            raise ValueError("estimand='att' needs a binary treatment, and this one is continuous.")
        else:
            gaps, least = self.gaps[rows], self.clip * np.mean(self.gaps**2)
            n_clipped = int((self.spreads[rows] < least).sum())
            misses = y_left / self.unit - gaps * effects
            scores = effects + gaps / np.maximum(self.spreads[rows], least) * misses
        estimate, std_error = mean_and_error(scores, weights, groups)
        return TreatmentEffect(
            estimand=estimand,
            estimate=float(estimate[0]),
            std_error=float(std_error[0]),
            confidence_level=level,
            scores=scores,
            propensities=means,
            treatment=treatment,
            propensity_clip=self.clip,
            n_clipped=n_clipped,
            n_folds=0,
            n_repeats=1,
            groups=groups,
            sample_weight=weights,
        )


def load_study(saved: Any, n_rows: int) -> Study:
    """Check a study's saved form, which is the dict of its fields."""
    require(type(saved) is dict, "_study", "is not a dict")
    state = dict(saved)
    with checking("_study"):
        for name in "treatment", "propensities", "y_left":
            finite_array(state, name, n_rows)
        for name in "spreads", "weights":
            if state[name] is not None:
                require((finite_array(state, name, n_rows) >= 0).all(), name, "is negative")
        saved_number(state, "clip", 1e-17, 0.5)
        saved_count(state, "seed", 0, 2**32 - 1)
        study = Study(**state)
    require(0 < study.unit < np.inf, "treatment", "does not vary")
    return study


def _read_subset(subset: Any, data: TrainingData) -> NDArray[np.intp]:
    """Turn a mask or positions of the rows given to ``fit`` into positions among those kept."""
    chosen = np.zeros(data.n_given, bool)
    picks = np.asarray(~chosen if subset is None else subset)
    if picks.dtype.kind == "O" and all(isinstance(each, (bool, np.bool_)) for each in picks.flat):
        picks = picks.astype(bool)
    if picks.dtype.kind == "b" and picks.shape == chosen.shape:
        chosen = picks
    elif picks.dtype.kind in "iu" and picks.ndim == 1 and np.isin(picks, range(len(chosen))).all():
        chosen[picks] = True
        if chosen.sum() < len(picks):
            raise ValueError("subset repeats a position. A mask must have the dtype bool.")
    else:
        raise ValueError(
            f"subset must be True or False for each of the {data.n_given} training rows, or list "
            f"positions among them. Got shape {picks.shape} and dtype {picks.dtype}."
        )
    return np.flatnonzero(chosen if data.kept is None else chosen[data.kept])
