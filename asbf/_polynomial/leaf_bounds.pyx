"""Each leaf's bounds, from the range of the targets around it, and the rounding of its numbers."""

from libc.math cimport INFINITY
from libc.string cimport memset

from .._common.short cimport as_float16, shorten
from .._common.types cimport ESTIMATION, LEAF, Node, Row
from .bounds cimport BOUND_ROWS, find_reach, widen


cdef int find_bounds(
    const Layout* layout, const double* y, Basis basis, bint reaches, const double* coefficients,
    const double* means, const double* origins, Growable room, double* bounds,
) except -1 nogil:
    """Write a low and a high for each leaf and output."""
    cdef Py_ssize_t index, i, output, leaf, around, n_outputs = basis.targets.n_outputs
    cdef double* lows = <double*> room.reserve(2 * layout.n_nodes * sizeof(double))
    cdef double* highs = lows + layout.n_nodes
    cdef const Node* nodes = layout.nodes
    cdef const Row* rows
    cdef double low, high
    cdef double reach[2]
    for output in range(n_outputs):
        for index in reversed(range(layout.n_nodes)):
            i = nodes[index].left
            if i != LEAF:
                lows[index], highs[index] = min(lows[i], lows[i + 1]), max(highs[i], highs[i + 1])
                continue
            rows = layout.rows[ESTIMATION] + nodes[index].rows[ESTIMATION].start
            low, high = INFINITY, -INFINITY
            for i in range(nodes[index].rows[ESTIMATION].n):
                low = min(low, y[rows[i] * n_outputs + output])
                high = max(high, y[rows[i] * n_outputs + output])
            lows[index], highs[index] = low, high
        leaf = 0
        for index in range(layout.n_nodes):
            if nodes[index].left != LEAF:
                continue
            around = index
            while around and nodes[around].rows[ESTIMATION].n < BOUND_ROWS:
                around = nodes[around].parent
            i, reach[0], reach[1] = leaf * n_outputs + output, 0, 0
            # Plain least squares inherits no slopes, so it needs no reach.
            if reaches and origins == NULL and lows[around] < highs[around]:
                find_reach(
                    basis, means + leaf * basis.n_inputs,
                    coefficients + i * (basis.n_terms + 1) + 1, reach,
                )
            widen(lows[around], highs[around], reach, bounds + 2 * i)
            leaf += 1
    return 0


cdef bint round_leaves(
    const Layout* layout, Basis basis, const double* values, double* coefficients,
    const double* means, double* bounds, double* units, uint16_t* short_means,
) noexcept nogil:
    """Round linear leaves to what their saved form holds, and write the units and the means.

    A slope becomes a float16 multiple of the unit, and so does a bound's distance from the leaf's
    value. The intercept's becomes a float32 multiple, and makes up for the slopes at the leaf's
    mean. `values` are by node, `bounds` may be NULL, and `units` has room for twice the outputs.
    Return False, and round nothing, if the leaves differ too much in size for one unit.
    """
    cdef Py_ssize_t index, j, output, m = basis.n_inputs, n_outputs = basis.targets.n_outputs
    cdef Py_ssize_t at = 0
    cdef double value, shift, rounded, size, unit, per_unit
    cdef double* slopes
    cdef double* least = units + n_outputs
    for output in range(n_outputs):
        units[output], least[output] = 0, INFINITY
    for index in range(layout.n_nodes):
        for output in range(n_outputs if layout.nodes[index].left == LEAF else 0):
            slopes, value = coefficients + at * (m + 1) + 1, values[index * n_outputs + output]
            size = 0
            if bounds != NULL and bounds[2 * at] == bounds[2 * at + 1]:
                memset(slopes, 0, m * sizeof(double))
                (slopes - 1)[0] = bounds[2 * at]
            else:
                for j in range(m):
                    size = max(size, abs(slopes[j]))
            if bounds != NULL:
                size = max(size, max(abs(bounds[2 * at] - value), abs(bounds[2 * at + 1] - value)))
            if size:
                units[output], least[output] = max(units[output], size), min(least[output], size)
            at += 1
    for output in range(n_outputs):
        if units[output] and not 1e-250 < units[output] < 2.0 ** 24 * least[output]:
            return False
        units[output] = (units[output] or 1) / 16384
    at = 0
    for index in range(layout.n_nodes):
        if layout.nodes[index].left != LEAF:
            continue
        for output in range(n_outputs):
            slopes, value = coefficients + at * (m + 1) + 1, values[index * n_outputs + output]
            at += 1
            if bounds != NULL and bounds[2 * at - 2] == bounds[2 * at - 1] == value:
                continue
            unit, per_unit, shift = units[output], 1 / units[output], (slopes - 1)[0] - value
            for j in range(m):
                rounded = shorten(slopes[j] * per_unit) * unit
                shift, slopes[j] = shift + (slopes[j] - rounded) * means[j], rounded
            (slopes - 1)[0] = value + <double> <float> (shift * per_unit) * unit
            for j in range(2 * at - 2, 2 * at if bounds != NULL else 0):
                bounds[j] = value + shorten((bounds[j] - value) * per_unit) * unit
        for j in range(m):
            short_means[j] = as_float16(means[j])
        short_means += m
        means += m
    return True
