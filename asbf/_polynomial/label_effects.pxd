cimport cython
from libc.stdint cimport int32_t

from .._common.runtime cimport Scratch
from .._common.types cimport Row
from .basis cimport Basis
from .fitters cimport Fitter


# A category column whose labels may get effects.
cdef struct Column:
    Py_ssize_t first_input  # in the design, which has `n_inputs` in a row for it
    Py_ssize_t n_inputs
    Py_ssize_t n_labels  # without NaN, which has the next code and no effect
    int32_t* codes  # by place in the sample
    double* weights  # by label
    double* effects  # labels x outputs
    double* strengths  # by output: how far its F statistic is beyond chance


@cython.final
cdef class LabelEffects:
    cdef Scratch scratch
    cdef Basis basis
    cdef Fitter fitter
    cdef Column* columns
    cdef Py_ssize_t n_columns, max_rows, n
    cdef Row* sample
    cdef double* weights  # by place in the sample
    cdef double* residuals  # sample x outputs
    cdef double* trend  # the same, of the other inputs
    cdef double* sums  # labels x outputs
    cdef double* squares  # by output

    cdef int learn(self, const Row* rows, Py_ssize_t n, const double* weights) except -1 nogil
    cdef void _start(self, const Row* rows, Py_ssize_t n, const double* weights) noexcept nogil
    cdef int _refit_trend(self) except -1 nogil
    cdef void _refit(self, Column* column) noexcept nogil
    cdef void _adopt(self) noexcept nogil
    cdef void _write(self, const Column* column, Py_ssize_t output, double* table) noexcept nogil
