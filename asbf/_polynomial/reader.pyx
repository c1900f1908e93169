"""Rows of a dense or CSR matrix, one at a time and with every column."""

cimport cython


@cython.final
cdef class RowReader:
    def __init__(self, X):
        self.n_rows, self.n_features = X.shape
        if not hasattr(X, "indptr"):
            self.dense = X
            return
        self.dense, self.data = None, X.data
        self.indices = X.indices.astype("int64", copy=False)
        self.indptr = X.indptr.astype("int64", copy=False)
        self.scratch = Scratch()
        self.spelled = self.scratch.doubles(self.n_features)

    cdef const double* _spell(self, Py_ssize_t row) noexcept nogil:
        cdef Py_ssize_t at
        for at in range(self.indptr[self.last], self.indptr[self.last + 1]):
            self.spelled[self.indices[at]] = 0
        for at in range(self.indptr[row], self.indptr[row + 1]):
            self.spelled[self.indices[at]] = self.data[at]
        self.last = row
        return self.spelled
