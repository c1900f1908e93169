from libc.stdint cimport uint8_t, uint64_t

from .._common.runtime cimport Scratch, Watch
from .._common.types cimport Row
from .._kernels.choice cimport Kernels
from .basis cimport Basis


cdef class Screen:
    cdef Scratch scratch
    cdef const Kernels* kernels
    cdef Basis basis
    cdef Watch watch
    cdef Py_ssize_t n_candidates
    cdef Py_ssize_t stride
    cdef Py_ssize_t max_rows
    cdef Row* sample  # some splitting rows
    cdef double* weights  # by place in the sample, like the next
    cdef double* roots
    cdef double* residuals  # outputs x sample, times the weights' roots
    cdef double* directions  # a constant and the chosen inputs, made orthonormal; one per row
    cdef double* squares  # by candidate, like the next three: about its mean
    cdef double* products
    cdef double* scores
    cdef uint8_t* taken

    cdef int choose(
        self, const Row* rows, Py_ssize_t n, const double* weights, uint64_t seed
    ) except -1 nogil
    cdef void adopt(self) noexcept nogil
    cdef void load(self, Py_ssize_t n) noexcept nogil
    cdef void correlate(self, const double* residuals, Py_ssize_t n) noexcept nogil
    cdef void read(self, Py_ssize_t candidate, Py_ssize_t n, double* out) noexcept nogil
    cdef Py_ssize_t _start(
        self, const Row* rows, Py_ssize_t n, const double* weights
    ) noexcept nogil
    cdef Py_ssize_t _best(self, Py_ssize_t n) noexcept nogil
    cdef double _explain(self, Py_ssize_t candidate, Py_ssize_t n, Py_ssize_t step) noexcept nogil
