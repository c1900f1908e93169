"""The functions of portable.pxd for arrays. Their bits are the same on every processor."""

import numpy as np

from .runtime cimport address_of


def logs(values):
    """Return the natural logarithm of each value."""
    out = np.array(values, np.float64, order="C")
    cdef double* x = address_of(out)
    cdef Py_ssize_t i, n = out.size
    with nogil:
        for i in range(n):
            x[i] = log(x[i])
    return out


def exps(values):
    """Return e to the power of each value."""
    out = np.array(values, np.float64, order="C")
    cdef double* x = address_of(out)
    cdef Py_ssize_t i, n = out.size
    with nogil:
        for i in range(n):
            x[i] = exp(x[i])
    return out
