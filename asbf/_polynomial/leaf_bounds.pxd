from libc.stdint cimport uint16_t

from .._common.runtime cimport Growable
from .._common.types cimport Layout
from .basis cimport Basis


cdef int find_bounds(
    const Layout* layout, const double* y, Basis basis, bint reaches, const double* coefficients,
    const double* means, const double* origins, Growable room, double* bounds,
) except -1 nogil
cdef bint round_leaves(
    const Layout* layout, Basis basis, const double* values, double* coefficients,
    const double* means, double* bounds, double* units, uint16_t* short_means,
) noexcept nogil
