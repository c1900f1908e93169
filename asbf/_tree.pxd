cimport cython
from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t

from ._polynomial.basis cimport DesignView


cdef union Threshold:
    double value
    uint64_t bits


# A node as prediction reads it. A leaf is its own left child, and its threshold is a NaN, which no
# value exceeds, with the leaf's number among the leaves in its low 32 bits. A cut on a set of
# labels has the number of its set there or, if they are below 63, a bit for each that goes right.
cdef struct Step:
    Threshold threshold
    uint32_t feature  # the top bit is set if NaN goes right, and one of the next two for a set
    uint32_t left


# What prediction needs of a tree, without the GIL.
cdef struct TreeView:
    const Step* steps
    Py_ssize_t n_first_rounds  # of descent, before any row is set aside
    const int32_t* labels  # as in `Nodes`, like the next; or NULL
    const int64_t* label_ends
    bint has_long_sets  # that do not fit in their steps
    const double* value
    const double* low  # by output: the bounds of a prediction
    const double* high
    Py_ssize_t n_outputs
    # The rest is for polynomial leaves.
    Py_ssize_t degree
    Py_ssize_t n_inputs
    Py_ssize_t n_terms
    const int32_t* inputs
    const double* coefficients
    const double* origins  # or NULL
    const double* bounds  # or NULL
    const double* effects  # or NULL; those inputs come last
    Py_ssize_t n_plain  # the inputs before them
    const double* scale  # by output: the coefficients' unit
    DesignView design


@cython.final
cdef class Tree:
    # These own the memory that the view points into.
    cdef readonly object nodes  # a Nodes record
    cdef readonly object polynomials  # a Polynomials record, or None for constant leaves
    cdef readonly object low, high  # by output: the bounds of a prediction

    cdef readonly object explained  # a Explained record
    cdef readonly double weight_unit
    cdef readonly Py_ssize_t node_count
    cdef readonly Py_ssize_t n_features
    cdef readonly Py_ssize_t n_outputs
    cdef readonly Py_ssize_t max_depth
    cdef TreeView view
    cdef object __weakref__

    cdef int _pack(self) except -1


cdef void descend(
    const TreeView* tree, const double* X, Py_ssize_t n, Py_ssize_t n_features, bint has_missing,
    uint32_t* nodes,
) noexcept nogil


cdef inline Py_ssize_t leaf_number(const TreeView* tree, uint32_t node) noexcept nogil:
    return <uint32_t> tree.steps[node].threshold.bits


cdef inline bint has_label(const TreeView* tree, Py_ssize_t cut, double x) noexcept nogil:
    """Whether a value is among the labels of a tree's `cut`-th cut on a set."""
    cdef Py_ssize_t first = tree.label_ends[cut - 1] if cut else 0, half
    cdef Py_ssize_t n = tree.label_ends[cut] - first
    while n > 1:
        half = n >> 1
        first += half & -<Py_ssize_t> (tree.labels[first + half] <= x)
        n -= half
    return tree.labels[first] == x
