from ._runtime cimport Growable
from ._types cimport Layout, Settings


cdef int prune(Layout* layout, const Settings* settings, Growable room) except -1 nogil
