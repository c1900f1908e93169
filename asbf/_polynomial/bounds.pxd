# The local bound on a leaf's polynomial, for the trees' growth and for leave-one-out alike.
from .basis cimport Basis, is_switch

cdef enum:
    BOUND_ROWS = 10  # a leaf goes by the lowest node on its path with this many estimation rows


cdef inline void widen(
    double low, double high, const double* reach, const double* usual, double* out
) noexcept nogil:
    """Write a leaf's bounds: a node's range of y, with a fifth and the reach added at each end,
    as far as the usual range goes."""
    cdef double margin = 0.2 * (high - low)
    out[0] = max(low - margin + reach[0], min(low, usual[0]))
    out[1] = min(high + margin + reach[1], max(high, usual[1]))


cdef inline void find_reach(
    Basis basis, const double* mean, const double* slopes, double* reach
) noexcept nogil:
    """Write how far one two-valued input can take a linear leaf down, and how far up.

    A rare 0/1 column has its effect through inherited slopes, in leaves that never saw it on.
    """
    cdef Py_ssize_t j
    cdef double low, high
    reach[0] = reach[1] = 0
    for j in range(basis.n_inputs if basis.degree == 1 else 0):
        if is_switch(&basis.design, basis.inputs[j]):
            low, high = basis.design.lows[basis.inputs[j]], basis.design.highs[basis.inputs[j]]
            low, high = slopes[j] * (low - mean[j]), slopes[j] * (high - mean[j])
            reach[0], reach[1] = min(reach[0], low, high), max(reach[1], low, high)
