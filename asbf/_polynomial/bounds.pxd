# The local bound on a leaf's polynomial, for the trees' growth and for leave-one-out alike.
from .basis cimport Basis

cdef enum:
    BOUND_ROWS = 10  # a leaf goes by the lowest node on its path with this many estimation rows


cdef inline void widen(double low, double high, const double* reach, double* out) noexcept nogil:
    """Write a leaf's bounds: a node's range of y, with a fifth and the reach added at each end.

    Where y does not vary, the leaf is constant.
    """
    cdef double margin = 0.2 * (high - low)
    out[0] = low - margin + reach[0] * (low < high)
    out[1] = high + margin + reach[1] * (low < high)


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
