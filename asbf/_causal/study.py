"""A causal forest's training rows, after X has been taken out of the treatment and the outcome.

With e and m their means at X, the effect t obeys ``y - m = t(X) (treatment - e) + noise``
(Robinson, 1988). So t is the regression of ``(y - m) / (treatment - e)`` on X under the weights
``(treatment - e) ** 2``, whose squared error is the R-loss of Nie and Wager (2021).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._common.aliases import FloatArray
from .._input.groups import Groups, read_groups
from .._input.training_data import TrainingData
from .._saving.checks import checking, finite_array, require, saved_count, saved_number
from .arguments import check_estimand
from .effect_intervals import FACTORS
from .errors import mean_and_error
from .result import TreatmentEffect
from .scores import DIVISORS, clip_probabilities, ratio_scores, score_arms

# A row whose treatment is this near its mean, in root mean squares, counts as being this far.
# It weighs next to nothing either way.
_LEAST_GAP = 1e-3
_LEAST_COMPLIANCE = 0.25  # of its mean, where an average divides by it


class Subset(NamedTuple):
    """The rows that an average covers, by their places among those of nonzero weight."""

    places: NDArray[np.intp]
    weights: FloatArray | None
    groups: Groups | None

    @classmethod
    def of(cls, subset: Any, data: TrainingData, weights: FloatArray | None) -> Subset:
        """Read the user's subset."""
        places = _read_subset(subset, data)
        groups = None if data.groups is None else data.groups[places]
        if len(places if groups is None else np.unique(groups)) < 2:
            units = "rows" if groups is None else "groups"
            raise ValueError(f"subset must hold at least two {units} of nonzero weight.")
        weights = None if weights is None else weights[places]
        return cls(places, weights, read_groups(groups, len(places)))

    def average(self, scores: FloatArray, **facts: Any) -> TreatmentEffect:
        """Return the result for these rows' scores."""
        (estimate,), (std_error,) = mean_and_error(scores, self.weights, self.groups)
        return TreatmentEffect(
            estimate=float(estimate), std_error=float(std_error), scores=scores, n_folds=0,
            n_repeats=1, groups=self.groups, sample_weight=self.weights, **facts,
        )  # fmt: skip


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
    y: FloatArray | None = None  # itself, for the arms' means
    labels: list[Any] | None = None  # of the two arms
    are_known: bool = False  # the propensities
    # With an instrument, all of the above describes that and not the treatment.
    uptake: FloatArray | None = None  # the treatment, less its mean at X
    compliance: FloatArray | None = None  # the instrument's effect on it
    interval: tuple[float, ...] = FACTORS  # as in effect_intervals.py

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
        gaps, y_left, unit = self.gaps, self.y_left, self.unit
        if self.uptake is not None and self.compliance is not None:
            # With a common effect taken out, errors in the compliance scale only what is left.
            size = np.abs(self.compliance).max()
            gaps, unit = gaps * (self.compliance / size), unit * size
            common = np.average(gaps * y_left, weights=self.weights)
            common /= np.average(gaps * self.uptake, weights=self.weights) or np.inf
            y_left = y_left - common * (self.uptake - gaps * unit)
        gaps = np.copysign(np.maximum(np.abs(gaps), _LEAST_GAP * np.sqrt(np.mean(gaps**2))), gaps)
        with np.errstate(over="ignore"):
            targets = y_left / gaps / unit
        if not np.isfinite(targets).all():
            raise ValueError("y per unit of treatment is too large for float64. Rescale either.")
        weights = gaps**2 * (1 if self.weights is None else self.weights)
        weights = np.maximum(weights / weights.max(), 1e-100)
        return replace(data, y=targets[:, None], weights=weights, weight_unit=1.0)

    def average(
        self, effects: FloatArray, data: TrainingData, subset: Any, estimand: str, level: float
    ) -> TreatmentEffect:
        """Return the doubly robust average over a subset, given the rows' out-of-bag effects."""
        rows = Subset.of(subset, data, self.weights)
        if self.spreads is None and self.uptake is None:
            check_estimand(estimand, DIVISORS)
            probabilities = np.array([1 - self.propensities, self.propensities])
            return average_arms(
                rows, self.treatment == np.array([[0], [1]]), probabilities,
                np.array([-probabilities[1], probabilities[0]]) * effects, self.y_left, self.y,
                estimand=estimand, clip=self.clip, are_known=self.are_known, level=level,
                arms=self.labels,
            )  # fmt: skip
        terms, sizes, is_clipped = self._terms(effects, estimand)
        places = rows.places
        return rows.average(
            ratio_scores(terms[places], sizes[places], rows.weights),
            estimand=estimand,
            confidence_level=level,
            propensities=self.propensities[places],
            treatment=self.treatment[places].astype(bool if self.spreads is None else float),
            propensity_clip=self.clip,
            n_clipped=int(is_clipped[places].sum()),
        )

    def dose_scores(
        self, effects: FloatArray, left: FloatArray | None = None
    ) -> tuple[FloatArray, NDArray[np.bool_]]:
        """Return the scores of the slope of y, or of a centred column, and which are clipped."""
        gaps, least = self.gaps, self.clip * np.mean(self.gaps**2)
        spreads = self.spreads
        if spreads is None:
            spreads = self.propensities * (1 - self.propensities) / self.unit**2
            least = (1e-300 if self.are_known else self.clip * (1 - self.clip)) / self.unit**2
        misses = (self.y_left if left is None else left) / self.unit - gaps * effects
        return effects + gaps / np.maximum(spreads, least) * misses, spreads < least

    def _terms(
        self, effects: FloatArray, estimand: str
    ) -> tuple[FloatArray, FloatArray, NDArray[np.bool_]]:
        """Return two columns whose ratio of means is an average of a dose or of an instrument."""
        if self.uptake is None or self.compliance is None:
            check_estimand(estimand, ["ate", "overlap"], " for a continuous treatment")
            if estimand == "overlap":
                is_clipped = np.zeros(len(effects), bool)
                return self.gaps * self.y_left / self.unit, self.gaps**2, is_clipped
            scores, is_clipped = self.dose_scores(effects)
            return scores, np.ones(len(scores)), is_clipped
        check_estimand(estimand, ["ate", "late"], " with an instrument")
        on_y, is_clipped = self.dose_scores(effects * self.compliance)
        on_treatment = self.dose_scores(self.compliance, self.uptake)[0]
        if estimand == "late":
            return on_y, on_treatment, is_clipped
        mean = np.average(self.compliance, weights=self.weights)
        floored = mean * np.maximum(self.compliance / mean, _LEAST_COMPLIANCE)
        scores = effects + (on_y - effects * on_treatment) / floored
        return scores, np.ones(len(scores)), is_clipped


def average_arms(
    rows: Subset,
    is_in: NDArray[np.bool_],
    probabilities: FloatArray,
    means: FloatArray,
    y_left: FloatArray,
    y: FloatArray | None,
    *,
    estimand: str,
    clip: float,
    are_known: bool,
    level: float,
    arms: list[Any] | None,
) -> TreatmentEffect:
    """Compare two arms, as in `score_arms`. Their ``means`` are measured from that of y at X."""
    is_in, probabilities = is_in[:, rows.places], probabilities[:, rows.places]
    means, y_left = means[:, rows.places], y_left[rows.places]
    if not is_in.any(axis=1).all():
        raise ValueError("subset must hold both treated and untreated rows.")
    probabilities, n_clipped = clip_probabilities(probabilities, clip, estimand, are_known)
    low, high = score_arms(is_in, y_left, probabilities, means, estimand, rows.weights)
    by_arm = None
    if y is not None:
        y = y[rows.places]
        by_arm = score_arms(is_in, y, probabilities, means + (y - y_left), estimand, rows.weights)
    return rows.average(
        high - low, estimand=estimand, confidence_level=level, propensities=probabilities[1],
        treatment=is_in[1], propensity_clip=clip, n_clipped=n_clipped, arms=arms, arm_scores=by_arm,
    )  # fmt: skip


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
        for name in "y", "uptake", "compliance":
            if state[name] is not None:
                finite_array(state, name, n_rows)
        labels, factors = state["labels"], state["interval"]
        require(labels is None or (type(labels) is list and len(labels) == 2), "labels", "is wrong")
        require(type(state["are_known"]) is bool, "are_known", "is no bool")
        are_numbers = len(factors) == len(FACTORS) and all(0 <= x < 100 for x in factors)
        require(are_numbers, "interval", "is out of range")
        saved_number(state, "clip", 1e-17, 0.5)
        saved_count(state, "seed", 0, 2**32 - 1)
        study = Study(**state)
    require(0 < study.unit < np.inf, "treatment", "does not vary")
    return study


def _read_subset(subset: Any, data: TrainingData) -> NDArray[np.intp]:
    """Turn a mask or positions of the rows given to ``fit`` into positions among those kept."""
    chosen = np.zeros(data.n_given, bool)
    picks = np.asarray(~chosen if subset is None else subset)
    if picks.dtype.kind == "O" and all(isinstance(pick, (bool, np.bool_)) for pick in picks.flat):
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
