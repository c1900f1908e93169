"""Each leaf's bounds, from the range of the targets around it, and the rounding of its numbers."""

from libc.math cimport INFINITY, NAN
from libc.string cimport memset

from .._common.short cimport as_float16, shorten
from .._common.types cimport ESTIMATION, LEAF, Node, Row, total_weight, weight_of
from .._kernels.choice cimport dot
from .bounds cimport (
    BOUND_ROWS, Extremes, Shrink, clear_extremes, find_reach, keep_total, offer_extreme, shrunk,
    widen,
)
from .record cimport bounds_of, intercept_of, is_pinned, means_of, slopes_of


cdef int find_bounds(
    const Layout* layout, const double* y, Basis basis, bint reaches, Growable room,
    Formulas* formulas,
) except -1 nogil:
    """Write a low and a high for each leaf and output."""
    cdef Py_ssize_t index, i, output, leaf, around, n_outputs = basis.targets.n_outputs
    cdef double* lows = <double*> room.reserve(2 * layout.n_nodes * sizeof(double))
    cdef double* highs = lows + layout.n_nodes
    cdef const Node* nodes = layout.nodes
    cdef const Row* rows
    cdef double low, high
    cdef double reach[2]
    cdef Extremes extremes
    for output in range(n_outputs):
        clear_extremes(&extremes)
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
                offer_extreme(&extremes, y[rows[i] * n_outputs + output])
            lows[index], highs[index] = low, high
        leaf = 0
        for index in range(layout.n_nodes):
            if nodes[index].left != LEAF:
                continue
            around = index
            while around and nodes[around].rows[ESTIMATION].n < BOUND_ROWS:
                around = nodes[around].parent
            reach[0] = reach[1] = 0
            # Plain least squares inherits no slopes, so it needs no reach.
            if reaches and formulas.origins == NULL and lows[around] < highs[around]:
                find_reach(
                    basis, means_of(formulas, leaf), slopes_of(formulas, leaf, output), reach
                )
            low, high = lows[around], highs[around]
            widen(low, high, reach, &extremes, NAN, bounds_of(formulas, leaf, output))
            leaf += 1
    return 0


cdef int keep_totals(
    const Layout* layout, const double* y, Basis basis, Growable room, Formulas* formulas
) except -1 nogil:
    """Shrink each formula toward the bound that clips it, so that the clip moves no total."""
    cdef Py_ssize_t index, i, j, n, output, leaf, n_outputs = formulas.n_outputs
    cdef Py_ssize_t n_rows = layout.nodes[0].rows[ESTIMATION].n
    cdef double* rises = <double*> room.reserve((2 * n_rows + basis.stride) * sizeof(double))
    cdef double* weights = rises + n_rows
    cdef const Row* rows
    cdef double* slopes
    cdef double* bounds
    cdef double least, most, low, high, level
    cdef Shrink shrink
    for output in range(n_outputs):
        least, most, leaf = INFINITY, -INFINITY, -1
        for i in range(n_rows):
            least = min(least, y[layout.rows[ESTIMATION][i] * n_outputs + output])
            most = max(most, y[layout.rows[ESTIMATION][i] * n_outputs + output])
        for index in range(layout.n_nodes):
            leaf += layout.nodes[index].left == LEAF
            n = layout.nodes[index].rows[ESTIMATION].n
            if layout.nodes[index].left != LEAF or n == 0 or is_pinned(formulas, leaf, output):
                continue
            rows = layout.rows[ESTIMATION] + layout.nodes[index].rows[ESTIMATION].start
            slopes, bounds = slopes_of(formulas, leaf, output), bounds_of(formulas, leaf, output)
            level = 0
            for i in range(n):
                rises[i] = dot(basis.terms_of(rows[i], weights + n_rows), slopes, formulas.n_terms)
                weights[i] = weight_of(layout.weights, rows[i])
                level += weights[i] * y[rows[i] * n_outputs + output]
            level /= total_weight(layout.weights, rows, n)
            low, high = max(bounds[0], least), min(bounds[1], most)
            shrink = keep_total(level, rises, weights, n, low, high)
            if shrink.factor == 1:
                continue
            intercept_of(formulas, leaf, output)[0] = shrunk(
                shrink, intercept_of(formulas, leaf, output)[0]
            )
            for j in range(formulas.n_terms):
                slopes[j] *= shrink.factor
    return 0


cdef bint round_leaves(
    const Layout* layout, const double* values, Formulas* formulas, double* units,
    uint16_t* short_means,
) noexcept nogil:
    """Round linear leaves to what their saved form holds, and write the units and the means.

    A slope becomes a float16 multiple of the unit, and so does a bound's distance from the leaf's
    value. The intercept's becomes a float32 multiple, and makes up for the slopes at the leaf's
    mean. `values` are by node, and `units` has room for twice the outputs.
    Return False, and round nothing, if the leaves differ too much in size for one unit.
    """
    cdef Py_ssize_t index, j, output, leaf = 0, n_outputs = formulas.n_outputs
    cdef double size
    cdef double* least = units + n_outputs
    for output in range(n_outputs):
        units[output], least[output] = 0, INFINITY
    for index in range(layout.n_nodes):
        if layout.nodes[index].left == LEAF:
            for output in range(n_outputs):
                size = _largest_number(formulas, leaf, output, values[index * n_outputs + output])
                if size:
                    units[output] = max(units[output], size)
                    least[output] = min(least[output], size)
            leaf += 1
    for output in range(n_outputs):
        if units[output] and not 1e-250 < units[output] < 2.0 ** 24 * least[output]:
            return False
        units[output] = (units[output] or 1) / 16384
    leaf = 0
    for index in range(layout.n_nodes):
        if layout.nodes[index].left == LEAF:
            for output in range(n_outputs):
                _round(formulas, leaf, output, values[index * n_outputs + output], units[output])
            for j in range(formulas.n_inputs):
                short_means[leaf * formulas.n_inputs + j] = as_float16(means_of(formulas, leaf)[j])
            leaf += 1
    return True


cdef inline double _largest_number(
    Formulas* formulas, Py_ssize_t leaf, Py_ssize_t output, double value
) noexcept nogil:
    """Of those that are to be rounded. A formula that its bounds pin loses its slopes first."""
    cdef double* slopes = slopes_of(formulas, leaf, output)
    cdef const double* bounds = bounds_of(formulas, leaf, output)
    cdef double size = 0
    cdef Py_ssize_t j
    if is_pinned(formulas, leaf, output):
        memset(slopes, 0, formulas.n_terms * sizeof(double))
        intercept_of(formulas, leaf, output)[0] = bounds[0]
    else:
        for j in range(formulas.n_terms):
            size = max(size, abs(slopes[j]))
    if formulas.bounds != NULL:
        size = max(size, max(abs(bounds[0] - value), abs(bounds[1] - value)))
    return size


cdef inline void _round(
    Formulas* formulas, Py_ssize_t leaf, Py_ssize_t output, double value, double unit
) noexcept nogil:
    cdef double* slopes = slopes_of(formulas, leaf, output)
    cdef double* bounds = bounds_of(formulas, leaf, output)
    cdef const double* means = means_of(formulas, leaf)
    cdef double rounded, per_unit = 1 / unit
    cdef double shift = intercept_of(formulas, leaf, output)[0] - value
    cdef Py_ssize_t j
    if is_pinned(formulas, leaf, output) and bounds[0] == value:
        return
    for j in range(formulas.n_terms):
        rounded = shorten(slopes[j] * per_unit) * unit
        shift, slopes[j] = shift + (slopes[j] - rounded) * means[j], rounded
    intercept_of(formulas, leaf, output)[0] = value + <double> <float> (shift * per_unit) * unit
    if formulas.bounds != NULL:
        for j in range(2):
            bounds[j] = value + shorten((bounds[j] - value) * per_unit) * unit
