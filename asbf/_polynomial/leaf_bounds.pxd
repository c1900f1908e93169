from libc.stdint cimport uint16_t

from .._common.runtime cimport Growable
from .._common.types cimport Layout
from .basis cimport Basis
from .record cimport Formulas


cdef int find_bounds(
    const Layout* layout, const double* y, Basis basis, bint reaches, Growable room,
    Formulas* formulas,
) except -1 nogil
cdef int keep_totals(
    const Layout* layout, const double* y, Basis basis, Growable room, Formulas* formulas
) except -1 nogil
cdef bint round_leaves(
    const Layout* layout, const double* values, Formulas* formulas, double* units,
    uint16_t* short_means,
) noexcept nogil
