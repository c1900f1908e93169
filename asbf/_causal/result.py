"""The result of `estimate_ate`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from .._saving.format import VersionedResult

_TITLES = {"ate": "Average treatment effect", "att": "Average effect on the treated"}


def by_repeat(scores: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return each repeat's estimate and standard error."""
    scores = scores.reshape(len(scores), -1)
    unit = np.abs(scores).max() or 1.0  # squares neither overflow nor vanish in this unit
    return scores.mean(axis=0), unit * (scores / unit).std(axis=0) / np.sqrt(len(scores))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TreatmentEffect(VersionedResult):
    """An estimated average effect, as `estimate_ate` returns it. Printing it gives `summary`.

    Attributes
    ----------
    estimand : {"ate", "att"}
        Whether the average is over everyone, or over the treated.
    estimate : float
        The effect, in the units of y.
    std_error : float
        Its standard error.
    confidence_level : float
        The level of `confidence_interval`.
    scores : ndarray of shape (n_samples,), or (n_samples, n_repeats) with several repeats
        Each row's doubly robust score. The mean of a column is that repeat's estimate, and its
        standard deviation over ``sqrt(n_samples)`` is that repeat's standard error.
    propensities : ndarray of the same shape as `scores`
        Each row's out-of-fold probability of treatment, after clipping.
    treatment : ndarray of bool, of shape (n_samples,)
        True for the treated rows.
    propensity_clip : float
        The propensities were clipped to ``[propensity_clip, 1 - propensity_clip]``.
    n_clipped : int
        Number of rows whose propensity was clipped, in any repeat.
    n_folds : int
        Number of folds in a repeat.
    n_repeats : int
        Number of times that the cross-fitting was done.
    """

    estimand: str
    estimate: float
    std_error: float
    confidence_level: float
    scores: NDArray[np.float64]
    propensities: NDArray[np.float64]
    treatment: NDArray[np.bool_]
    propensity_clip: float
    n_clipped: int
    n_folds: int
    n_repeats: int

    @property
    def confidence_interval(self) -> tuple[float, float]:
        """The normal interval (low, high). With several repeats, each end is a median."""
        estimates, std_errors = by_repeat(self.scores)
        reach = ndtri((1 + self.confidence_level) / 2) * std_errors
        return float(np.median(estimates - reach)), float(np.median(estimates + reach))

    @property
    def p_value(self) -> float:
        """The two-sided p-value of the hypothesis that the average effect is zero."""
        if self.std_error == 0:
            return float(self.estimate == 0)
        return float(2 * ndtr(-abs(self.estimate) / self.std_error))

    def summary(self) -> str:
        """Describe the estimate, the sample and the overlap in a few lines.

        Returns
        -------
        text : str
        """
        low, high = self.confidence_interval
        n_rows, n_treated = len(self.treatment), int(self.treatment.sum())
        repeats = f", median of {self.n_repeats} repeats" if self.n_repeats > 1 else ""
        # Show the standard error to three digits, and the estimate to the same place.
        ratio = abs(self.estimate) / self.std_error if self.std_error > 0 else 1.0
        digits = min(3 + int(np.ceil(np.log10(max(ratio, 1.0)))), 15)
        level = f"{100 * self.confidence_level:g}% interval"
        lines = {
            "estimate": f"{self.estimate:.{digits}g}",
            "standard error": f"{self.std_error:.3g}",
            level: f"{low:.{digits}g} to {high:.{digits}g}",
            "p-value": f"{self.p_value:.2g}" if self.p_value > 1e-16 else "below 1e-16",
            "rows": f"{n_rows:,} ({n_treated:,} treated, {n_rows - n_treated:,} untreated)",
            "propensities": (
                f"{self.propensities.min():.3g} to {self.propensities.max():.3g} "
                f"({self.n_clipped:,} clipped at {self.propensity_clip:g})"
            ),
        }
        title = f"{_TITLES[self.estimand]} (AIPW, {self.n_folds} folds{repeats})"
        return "\n".join([title, *(f"  {name:<16}{text}" for name, text in lines.items())])

    def __repr__(self) -> str:
        return self.summary()

    def plot_overlap(self, *, ax: Any = None, bins: int = 40) -> Any:
        """Draw the propensities of the treated above the axis, and of the untreated below.

        Where only one side has rows, the estimate rests on extrapolation. With several repeats,
        each row is drawn at its mean propensity. This needs matplotlib.

        Parameters
        ----------
        ax : matplotlib Axes or None, default=None
            Where to draw. None makes a new figure.
        bins : int, default=40
            Number of equal bins between 0 and 1.

        Returns
        -------
        ax : matplotlib Axes
        """
        if ax is None:
            try:
                from matplotlib import pyplot
            except ImportError as error:
                raise ImportError(
                    "plot_overlap needs matplotlib: run `pip install matplotlib`."
                ) from error
            _, ax = pyplot.subplots(layout="constrained")
        propensities = self.propensities.reshape(len(self.treatment), -1).mean(axis=1)
        for label, arm, sign in ("treated", self.treatment, 1), ("untreated", ~self.treatment, -1):
            counts, edges = np.histogram(propensities[arm], bins=bins, range=(0, 1))
            ax.bar(edges[:-1], sign * counts, np.diff(edges), align="edge", label=label)
        bound = {"color": "0.3", "linestyle": ":", "linewidth": 1}
        ax.axvline(self.propensity_clip, label="clipping bounds", **bound)
        ax.axvline(1 - self.propensity_clip, **bound)
        ax.axhline(0, color="black", linewidth=0.8)
        ax.yaxis.set_major_formatter(lambda count, _: f"{abs(count):g}")
        ax.set(xlim=(0, 1), xlabel="Estimated probability of treatment", ylabel="Rows")
        ax.legend()
        return ax
