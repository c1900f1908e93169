cimport cython

from .._common.runtime cimport Scratch
from .._polynomial.bounds cimport Extremes
from .node_rows cimport NodeRows


@cython.final
cdef class LocalRanges:
    cdef NodeRows nodes
    cdef Scratch scratch
    cdef Extremes* extremes  # by output
    cdef const double[:, ::1] y
    cdef double[:, :, ::1] ends  # by node and output: the two least values of y, and of -y

    cdef Py_ssize_t around(self, Py_ssize_t leaf) noexcept nogil
    cdef void without(
        self, Py_ssize_t node, Py_ssize_t row, Py_ssize_t output, double* ends
    ) noexcept nogil
