cimport cython
from libc.stdint cimport int64_t

from .._common.runtime cimport Scratch


@cython.final
cdef class RowReader:
    cdef Py_ssize_t n_rows, n_features
    cdef const double[:, ::1] dense  # or None
    cdef const double[::1] data
    cdef const int64_t[::1] indices, indptr
    cdef Scratch scratch
    cdef double* spelled  # the last sparse row, among zeros
    cdef Py_ssize_t last

    cdef const double* _spell(self, Py_ssize_t row) noexcept nogil

    cdef inline const double* read(self, Py_ssize_t row) noexcept nogil:
        """A row's values, which are valid until the next call."""
        return &self.dense[row, 0] if self.spelled == NULL else self._spell(row)
