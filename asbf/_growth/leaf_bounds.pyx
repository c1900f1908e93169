"""Each leaf's bounds, from the range of the estimation rows' targets around it."""

from libc.math cimport INFINITY

from .._common.types cimport ESTIMATION, LEAF, Node, Row
from .._polynomial.bounds cimport BOUND_ROWS, find_reach, widen


cdef int find_bounds(
    const Layout* layout, const double* y, const double* usual, Basis basis,
    const double* coefficients, const double* means, Growable room, double* bounds,
) except -1 nogil:
    """Write a low and a high for each leaf and output. `usual` has the same for each output."""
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
            i = leaf * n_outputs + output
            find_reach(
                basis, means + leaf * basis.n_inputs, coefficients + i * (basis.n_terms + 1) + 1,
                reach,
            )
            widen(lows[around], highs[around], reach, usual + 2 * output, bounds + 2 * i)
            leaf += 1
    return 0
