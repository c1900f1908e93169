cimport cython
from libc.stdint cimport int32_t, uint32_t

from ._kernels.choice cimport Step
from ._polynomial.basis cimport DesignView
from ._polynomial.record cimport Formulas


# What prediction needs of a tree, without the GIL.
cdef struct TreeView:
    const Step* steps  # the nodes, and then those that long sets of labels add
    Py_ssize_t n_steps
    Py_ssize_t n_sure_levels  # that some row of nearly any batch descends
    bint has_sets
    const double* value
    const double* low  # by output: the bounds of a prediction
    const double* high
    Py_ssize_t n_outputs
    # The rest is for polynomial leaves.
    Py_ssize_t degree
    const int32_t* inputs
    Formulas formulas
    bint ties_outputs
    const uint32_t* live_starts  # by leaf, and one more; or NULL if all outputs are live
    const uint32_t* live  # each leaf's outputs that its bounds do not hold at zero
    const double* effects  # or NULL; those inputs come last
    Py_ssize_t n_plain  # the inputs before them
    const double* scale  # by output: the formulas' unit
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
    cdef void* memory  # of the steps
    cdef object live_outputs
    cdef object __weakref__

    cdef int _pack(self) except -1
    cdef int _list_live_outputs(self) except -1


cdef inline Py_ssize_t leaf_number(const TreeView* tree, uint32_t node) noexcept nogil:
    return <uint32_t> tree.steps[node].threshold
