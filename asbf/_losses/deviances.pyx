"""Losses whose best prediction is the mean, and whose noise depends on that mean."""

import numpy as np

cimport cython

from .._common.portable cimport exp, log
from .loss cimport Batch, Loss, mean_of

from .._common.portable import exps, logs

cdef enum:
    STEPS = 64  # of the table of precisions, for each multiple of the mean
    REACH = 8  # multiples that it covers


@cython.final
cdef class Tweedie(Loss):
    """The variance is proportional to a power of the mean: 1 for Poisson, and 2 for gamma."""

    RULES = ("most_precision",)
    cdef double precisions[STEPS * REACH + 1]

    def __init__(self, name, power, constants):
        Loss.__init__(self, name, power, constants)
        self.criterion, self.dimension, self.takes_steps = "deviance", 2 - power, True
        ratios = np.clip(np.arange(STEPS * REACH + 1) / STEPS, 1 / self.most_factor, None)
        self.precisions = exps(-self.power * logs(ratios.clip(None, self.most_factor))).tolist()

    def check(self, y):
        if self.power == 2 and y.min() <= 0:
            raise ValueError(
                f"criterion={self.name!r} needs every y to be above zero here, and the least is "
                f"{y.min():g}. For amounts that may be zero, use criterion='tweedie' with a "
                "tweedie_power below 2."
            )
        # Users match these two by scikit-learn's wording.
        if y.min() < 0:
            raise ValueError(
                f"Some value(s) of y are negative which is not allowed for {self.name.title()} "
                "regression. Use criterion='squared_error' for such targets."
            )
        if not y.any(axis=0).all():
            raise ValueError(
                f"Sum of y is not strictly positive which is necessary for {self.name.title()} "
                "regression. Every y of an output is zero."
            )

    def floor(self, y):
        """A power of two, well under both the mean and the least positive target."""
        smallest = np.minimum(np.where(y > 0, y, np.inf).min(axis=0), (y / len(y)).sum(axis=0))
        return np.ldexp(1.0, np.maximum(np.frexp(smallest)[1] - 7, -1074))

    def as_squares(self, y, predicted):
        means = y.mean(axis=0).clip(1e-300)
        least = np.maximum(y.min(axis=0), 0.1 * means * (y == 0).mean(axis=0)).clip(1e-30 * means)
        return y, exps(-self.power * logs(np.maximum(predicted, least) / means)).mean(axis=1)

    cdef double error(self, double y, double predicted) noexcept nogil:
        """Half the unit deviance."""
        cdef double ratio = y / predicted, a = 1 - self.power, b = 2 - self.power
        if not predicted > 0 or (b == 0 and not y > 0):
            return 0
        if a == 0:
            return (y * log(ratio) if ratio > 0 else 0) - y + predicted
        if b == 0:
            return ratio - 1 - log(ratio)
        cdef double own = exp(b * log(ratio)) if ratio > 0 else 0
        return exp(b * log(predicted)) * (own / (a * b) - ratio / a + 1 / b)

    cdef double precision(self, double fitted, double mean) noexcept nogil:
        cdef double place = fitted / mean * STEPS if mean > 0 else STEPS
        place = min(place, STEPS * REACH - 1) if place > 0 else 0
        cdef const double* near = self.precisions + <Py_ssize_t> place
        return near[0] + (place - <Py_ssize_t> place) * (near[1] - near[0])

    cdef double curvature(self, double mean) noexcept nogil:
        return 0.5 * exp(-self.power * log(mean)) if mean > 1e-150 else 0

    cdef bint is_flat(self, const Batch* batch) noexcept nogil:
        """From a mean of zero, slopes could only go up, and would bias the forest."""
        return mean_of(batch.y, batch) == 0

    cdef double centre(self, const Batch* batch) noexcept nogil:
        """The intercept that keeps the rows' mean, once the leaf has been cut off at zero."""
        cdef Py_ssize_t i, n_above = batch.n + 1, n_before = batch.n + 2
        cdef double value, excess, weight, intercept = mean_of(batch.residuals, batch)
        while 0 < n_above < n_before:
            n_before, n_above, excess, weight = n_above, 0, 0, 0
            for i in range(batch.n):
                value = intercept + (batch.y[i] - batch.residuals[i])
                excess += batch.weights[i] * (max(value, 0) - batch.y[i])
                n_above, weight = n_above + (value > 0), weight + (value > 0) * batch.weights[i]
            if n_above == batch.n or n_above == 0:
                break
            intercept -= excess / weight
        return intercept


@cython.final
cdef class LogLoss(Loss):
    """Entropy, for indicators of classes. It steers the cuts, and least squares fits the leaves."""

    RULES = ("most_precision",)

    def __init__(self, name, power, constants):
        Loss.__init__(self, name, power, constants)
        self.criterion, self.dimension = "entropy", 0

    cdef double precision(self, double fitted, double mean) noexcept nogil:
        cdef double usual = mean * (1 - mean), own = fitted * (1 - fitted)
        if not usual > 0:
            return 1
        return usual / min(max(own, usual / self.most_factor), usual * self.most_factor)

    cdef double curvature(self, double mean) noexcept nogil:
        return 0.7213475204444817 / (mean * (1 - mean)) if 1e-150 < mean < 1 else 0
