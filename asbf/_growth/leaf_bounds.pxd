from .._common.runtime cimport Growable
from .._common.types cimport Layout, Targets


cdef int find_bounds(
    const Layout* layout, const Targets* targets, const double* usual, Growable room, double* bounds
) except -1 nogil
