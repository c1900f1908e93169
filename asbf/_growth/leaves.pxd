from libc.stdint cimport uint64_t

from .._common.types cimport Layout
from .importance cimport Importance


cdef class Leaves:
    cdef int start(self, const Layout* layout, uint64_t seed) except -1 nogil
    cdef object fill(self, const Layout* layout, Importance importance, by_feature)
