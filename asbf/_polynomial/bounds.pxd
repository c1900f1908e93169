# The local bound on a leaf's polynomial, for the trees' growth and for leave-one-out alike.
from libc.math cimport INFINITY, sqrt

from .basis cimport Basis

cdef enum:
    BOUND_ROWS = 10  # a leaf goes by the lowest node on its path with this many estimation rows
    N_EXTREMES = 8


# The least targets of a tree in rising order, and the same of their negatives. One more is kept
# than is used, for a row that is left out.
cdef struct Extremes:
    double least[2][N_EXTREMES + 1]


cdef inline void clear_extremes(Extremes* extremes) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(N_EXTREMES + 1):
        extremes.least[0][i] = extremes.least[1][i] = INFINITY


cdef inline void offer_extreme(Extremes* extremes, double y) noexcept nogil:
    cdef Py_ssize_t end, i
    cdef double value
    for end in range(2):
        value = -y if end else y
        if value < extremes.least[end][N_EXTREMES]:
            for i in range(N_EXTREMES + 1):
                if value < extremes.least[end][i]:
                    value, extremes.least[end][i] = extremes.least[end][i], value


cdef inline double _first_seen(const double* least, double absent, double bound) noexcept nogil:
    """Move a bound up to the next of the least targets, if it lies among them."""
    cdef Py_ssize_t i
    cdef double seen
    for i in range(N_EXTREMES):
        seen = least[i + (least[i] >= absent)]
        if seen >= bound:
            return seen
    return bound


cdef inline void widen(
    double low, double high, const double* reach, const Extremes* extremes, double absent,
    double* out,
) noexcept nogil:
    """Write a leaf's bounds: a node's range of y, with a fifth and the reach added at each end.

    The fifth stops short of a gap among the extremes, or one refund would let all amounts go below
    zero. `absent` is the y of a row to leave out, or NaN. A constant y pins the leaf.
    """
    cdef double margin = 0.2 * (high - low)
    out[0] = _first_seen(extremes.least[0], absent, low - margin) + reach[0] * (low < high)
    out[1] = reach[1] * (low < high) - _first_seen(extremes.least[1], -absent, -high - margin)


cdef inline void find_reach(
    Basis basis, const double* mean, const double* slopes, double* reach
) noexcept nogil:
    """Write how far one binary input can take a linear leaf down, and how far up."""
    cdef Py_ssize_t i, j
    cdef double low, high, down = 0, up = 0
    for i in range(basis.n_binary):
        j = basis.binary[i].place
        low = slopes[j] * (basis.binary[i].low - mean[j])
        high = slopes[j] * (basis.binary[i].high - mean[j])
        down, up = min(down, min(low, high)), max(up, max(low, high))
    reach[0], reach[1] = down, up


# The map `value -> pivot + factor * (value - pivot)`.
cdef struct Shrink:
    double pivot, factor


cdef inline double shrunk(Shrink shrink, double value) noexcept nogil:
    return shrink.pivot + shrink.factor * (value - shrink.pivot)


cdef inline Shrink keep_total(
    double level, const double* rises, const double* weights, Py_ssize_t n, double low, double high
) noexcept nogil:
    """Return what brings a leaf's mean back to its level, once its values have been clipped.

    The `rises` are what its slopes add on its rows. New rows lie further from the mean than those.
    """
    cdef Py_ssize_t i
    cdef double value, mean = 0, weight = 0, added = 0, stretch = sqrt((n + 1.0) / max(n - 1, 1))
    # Rounding must neither take a level off the bound that it lies on, nor part equal rises.
    if min(abs(level - low), abs(level - high)) < 1e-12 * (high - low):
        level = low if level - low < high - level else high
    for i in range(n):
        mean, weight = mean + weights[i] * (rises[i] - rises[0]), weight + weights[i]
    mean /= weight
    for i in range(n):
        value = level + stretch * (rises[i] - rises[0] - mean)
        added += weights[i] * (min(max(value, low), high) - value)
    if added == 0 or not low <= level <= high:
        return Shrink(0, 1)
    cdef double pivot = low if added > 0 else high
    return Shrink(pivot, (level - pivot) / (level - pivot + added / weight))


cdef inline double pull_within(double value, double level, const double* bounds) noexcept nogil:
    """The share of its way from a leaf's level that a value can go within some bounds."""
    cdef double held = min(max(value, bounds[0]), bounds[1])
    return 1 if held == value or value == level else max((held - level) / (value - level), 0)
