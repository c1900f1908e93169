from .._common.runtime cimport Growable
from .._common.types cimport Layout
from .._polynomial.basis cimport Basis


cdef int find_bounds(
    const Layout* layout, const double* y, const double* usual, Basis basis,
    const double* coefficients, const double* means, Growable room, double* bounds,
) except -1 nogil
