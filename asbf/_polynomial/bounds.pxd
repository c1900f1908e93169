# The local bound on a leaf's polynomial, for the trees' growth and for leave-one-out alike.

cdef enum:
    BOUND_ROWS = 10  # a leaf goes by the lowest node on its path with this many estimation rows


cdef inline void widen(double low, double high, const double* usual, double* out) noexcept nogil:
    """Write a node's range of y with a fifth added at each end, as far as the usual range goes."""
    cdef double margin = 0.2 * (high - low)
    out[0] = max(low - margin, min(low, usual[0]))
    out[1] = min(high + margin, max(high, usual[1]))
