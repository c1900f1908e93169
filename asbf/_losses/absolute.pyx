"""Absolute error, whose leaves estimate the conditional median."""

import numpy as np

cimport cython
from libc.math cimport fabs

from .._common.portable cimport log
from .._common.types cimport Row
from .loss cimport Batch, Loss
from .quantiles cimport Weighted, select

cdef enum:
    ENOUGH = 48  # rows, to find a centre and a spread that only steer a step
    MOST_LOG = 3  # of a far target, lest the wildest ones still bend the first trend


@cython.final
cdef class Absolute(Loss):
    """Slopes take Huber's steps, and a leaf's intercept is the median of its residuals."""

    RULES = ("huber", "median_reach")
    cdef double huber, median_reach

    def __init__(self, name, power, constants):
        Loss.__init__(self, name, power, constants)
        self.criterion, self.dimension = "absolute_error", 1
        self.huber, self.median_reach = self.constants["huber"], self.constants["median_reach"]
        self.takes_steps = self.is_robust = True

    def as_squares(self, y, predicted):
        """Huber's loss. Its weights overstate its curvature, so the residuals are stretched."""
        sizes = np.abs(y - predicted).mean(axis=1)
        least = np.median(sizes) or sizes.mean() or 1
        weights = least / np.maximum(sizes, least)
        return predicted + (y - predicted) * (weights.mean() / np.mean(sizes <= least)), weights

    cdef double error(self, double y, double predicted) noexcept nogil:
        return fabs(y - predicted)

    cdef double linearise(self, Batch* batch) noexcept nogil:
        """Cap the residuals around their median, and stretch them by the share that is capped."""
        cdef Py_ssize_t i
        cdef double middle, inside = 0, total = 0, gap
        cdef double spread = _median_deviation(batch, batch.residuals, &middle)
        if not spread > 0:  # Most rows lie on the median, so the others have no say in it.
            for i in range(batch.n):
                spread += fabs(batch.residuals[i] - middle) / (4 * batch.n)
        cdef double cap = self.huber * spread
        for i in range(batch.n):
            inside += batch.weights[i] * (fabs(batch.residuals[i] - middle) <= cap)
            total += batch.weights[i]
        cdef double stretch = total / max(inside, 0.5 * total)
        for i in range(batch.n):
            gap = min(max(batch.residuals[i] - middle, -cap), cap)
            batch.residuals[i], batch.factors[i] = middle + stretch * gap, 1
        return 0.25 / spread if spread > 1e-300 else 0

    cdef double centre(self, const Batch* batch) noexcept nogil:
        cdef Py_ssize_t n = _some(batch, batch.residuals, batch.n)
        cdef double half = _weight(batch.spare, n) / 2
        cdef double lower = select(batch.spare, n, half * (1 - 1e-12))
        return (lower + select(batch.spare, n, half * (1 + 1e-12))) / 2

    cdef void narrow(self, const Batch* batch, double* bounds) noexcept nogil:
        """Most rows of a small leaf can be wild by chance, but hardly most of those around it."""
        cdef double middle, reach = self.median_reach * _median_deviation(batch, batch.y, &middle)
        if reach > 0:
            bounds[0], bounds[1] = max(bounds[0], middle - reach), min(bounds[1], middle + reach)

    cdef void compress(
        self, double* y, Py_ssize_t step, const Row* rows, Batch* batch
    ) noexcept nogil:
        """Beyond the width of the middle 70% from that, distances become logarithms."""
        cdef Py_ssize_t i, n = _some(batch, batch.y, batch.n)
        cdef double weight = _weight(batch.spare, n), excess
        cdef double low = select(batch.spare, n, 0.15 * weight)
        cdef double high = select(batch.spare, n, 0.85 * weight), width = high - low
        if width > 1e-300:
            for i in range(n):
                excess = max(batch.y[i] - high, low - batch.y[i]) - width
                if excess > 0:
                    excess = width * (1 + min(log(1 + excess / width), MOST_LOG))
                    y[rows[i] * step] = high + excess if batch.y[i] > high else low - excess


cdef double _median_deviation(
    const Batch* batch, const double* values, double* middle
) noexcept nogil:
    """Write the median of some of the values, and return their median distance from it."""
    cdef Py_ssize_t i, n = _some(batch, values, ENOUGH)
    cdef double weight = _weight(batch.spare, n)
    middle[0] = select(batch.spare, n, weight / 2)
    for i in range(n):
        batch.spare[i].value = fabs(batch.spare[i].value - middle[0])
    return select(batch.spare, n, weight / 2 * (1 + 1e-9))


cdef inline Py_ssize_t _some(
    const Batch* batch, const double* values, Py_ssize_t enough
) noexcept nogil:
    """Copy evenly spaced values to the batch's spare room, and count them."""
    cdef Py_ssize_t i, step = max(batch.n // enough, 1)
    for i in range(batch.n // step):
        batch.spare[i] = Weighted(values[i * step], batch.weights[i * step])
    return batch.n // step


cdef inline double _weight(const Weighted* items, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    cdef double total = 0
    for i in range(n):
        total += items[i].weight
    return total
