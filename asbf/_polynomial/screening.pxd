cimport cython
from libc.stdint cimport uint8_t, uint64_t

from .basis cimport Basis
from .._kernels.choice cimport Kernels
from .._common.runtime cimport Scratch, Watch
from .._common.types cimport Row


@cython.final
cdef class Screen:
    cdef Scratch scratch
    cdef const Kernels* kernels
    cdef Basis basis
    cdef Watch watch
    cdef Py_ssize_t n_candidates
    cdef Py_ssize_t stride
    cdef Py_ssize_t max_rows
    cdef double* block  # some splitting rows: every input, then y
    cdef double* weights
    cdef double* squares  # by column of the block
    cdef double* products
    cdef double* scores
    cdef double* directions  # the chosen inputs, made orthonormal; one per row
    cdef uint8_t* taken

    cdef int choose(
        self, const Row* rows, Py_ssize_t n, const double* weights, uint64_t seed
    ) except -1 nogil
    cdef Py_ssize_t _load(self, const Row* rows, Py_ssize_t n, const double* weights) noexcept nogil
    cdef Py_ssize_t _best(self, Py_ssize_t n) noexcept nogil
    cdef double _explain(self, Py_ssize_t column, Py_ssize_t n, Py_ssize_t step) noexcept nogil
