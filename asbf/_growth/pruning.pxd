from .._common.runtime cimport Growable
from .._common.types cimport Layout, Settings


cdef int prune(Layout* layout, const Settings* settings, Growable room) except -1 nogil
