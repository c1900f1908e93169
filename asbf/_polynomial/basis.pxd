cimport cython
from libc.stdint cimport int32_t, uint8_t

from .._kernels.choice cimport Kernels
from .._common.runtime cimport Scratch
from .._common.types cimport Row, Targets

# What an input makes of its column of X.
cdef enum:
    NUMBER = 0  # the value in standard units, and 0 for NaN
    IS_MISSING = 1
    IS_CATEGORY = 2  # whether the value equals the input's centre


# The arrays of a design, which design.py describes.
cdef struct DesignView:
    Py_ssize_t n_inputs
    const int32_t* columns
    const uint8_t* kinds
    const double* centres
    const double* half_scales
    const double* limits


cdef int view_design(design, DesignView* view) except -1
cdef void standardise_row(const DesignView* design, const double* x, double* z) noexcept nogil
cdef Py_ssize_t count_terms(Py_ssize_t n_inputs, Py_ssize_t degree) noexcept nogil
cdef void expand(double* terms, Py_ssize_t n_inputs, Py_ssize_t degree) noexcept nogil


@cython.final
cdef class Basis:
    cdef Scratch scratch
    cdef const Kernels* kernels
    cdef const double[:, ::1] Z  # all of the design's inputs
    cdef bint tabulated  # Z is the table itself
    cdef Targets targets
    cdef Py_ssize_t degree
    cdef Py_ssize_t max_inputs
    cdef Py_ssize_t max_stride

    # The tree's own.
    cdef int32_t* inputs  # columns of Z, in increasing order
    cdef Py_ssize_t n_inputs
    cdef Py_ssize_t n_terms
    cdef Py_ssize_t stride  # of a block's rows: the terms, then y, then zeros
    cdef double* table  # for each row: the inputs, then y, then zeros
    cdef Py_ssize_t table_stride

    cdef void choose(self, Py_ssize_t n_inputs) noexcept nogil
    cdef void load(
        self, const Row* rows, Py_ssize_t n, const double* origin, double* block
    ) noexcept nogil
