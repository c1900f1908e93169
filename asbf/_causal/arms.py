"""Several arms: the first stage that they share, and the averages over all rows.

Each arm's effect is a forest of its forest, on the rows of that arm and the baseline.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common.aliases import FloatArray
from .._input.training_data import TrainingData
from .._saving.checks import checking, finite_array, require, saved_number
from .result import TreatmentEffect
from .study import Subset, average_arms


class ArmEffects(dict[Any, TreatmentEffect]):
    """A dict from each arm but the baseline to its `TreatmentEffect`."""

    @property
    def estimate(self) -> FloatArray:
        """Each arm's effect."""
        return np.array([effect.estimate for effect in self.values()])

    @property
    def std_error(self) -> FloatArray:
        """Their standard errors."""
        return np.array([effect.std_error for effect in self.values()])

    @property
    def p_value(self) -> FloatArray:
        """Their p-values, with no allowance for the number of arms."""
        return np.array([effect.p_value for effect in self.values()])

    @property
    def confidence_interval(self) -> tuple[FloatArray, FloatArray]:
        """The low and the high ends of their intervals."""
        low, high = np.transpose([effect.confidence_interval for effect in self.values()])
        return low, high

    def __repr__(self) -> str:
        return "\n".join(map(repr, self.values()))


@dataclass(frozen=True, eq=False)
class Arms:
    """Each array has an entry for each row of nonzero weight."""

    labels: list[Any]  # with the baseline first
    forests: list[Any]  # for each other arm
    treatment: FloatArray  # the place of each row's arm
    chances: FloatArray  # the arms' probabilities, as (arms, rows)
    y_left: FloatArray  # y less its mean at X
    clip: float
    are_known: bool  # the probabilities

    def place_of(self, arm: Any) -> int:
        """Return the place of an arm other than the baseline."""
        if np.ndim(arm) or arm not in self.labels[1:]:
            raise ValueError(
                f"This forest has several arms, so pass one of {self.labels[1:]} as arm. "
                f"Got {arm!r}."
            )
        return self.labels.index(arm)

    def average(self, place: int, data: TrainingData, subset: Any, level: float) -> TreatmentEffect:
        """Return an arm's average effect over a subset of the rows of all arms."""
        kept = slice(None) if data.kept is None else data.kept
        effects = np.array([forest.oob_effects_[kept] for forest in self.forests])
        effects = np.where(np.isnan(effects), np.nanmean(effects, axis=1, keepdims=True), effects)
        base = -(self.chances[1:] * effects).sum(axis=0)
        means, pair = np.array([base, base + effects[place - 1]]), [0, place]
        return average_arms(
            Subset.of(subset, data, data.weights), self.treatment == np.array(pair)[:, None],
            self.chances[pair], means, self.y_left, data.y[:, 0],
            estimand="ate", clip=self.clip, are_known=self.are_known, level=level,
            arms=[self.labels[0], self.labels[place]],
        )  # fmt: skip


def load_arms(saved: Any, n_given: int, n_rows: int, kind: type) -> Arms:
    """Check the saved form, which is the dict of the fields."""
    require(type(saved) is dict, "_arms", "is not a dict")
    state = dict(saved)
    with checking("_arms"):
        forests, n_arms = state["forests"], len(state["labels"])
        are_fitted = all(
            isinstance(forest, kind) and np.shape(getattr(forest, "oob_effects_", 0)) == (n_given,)
            for forest in forests
        )
        require(are_fitted and len(forests) == n_arms - 1 > 1, "forests", "lacks an arm")
        finite_array(state, "chances", n_arms, n_rows)
        for name in "treatment", "y_left":
            finite_array(state, name, n_rows)
        saved_number(state, "clip", 1e-17, 0.5)
        require(type(state["are_known"]) is bool, "are_known", "is neither True nor False")
        return Arms(**state)
