cimport cython


@cython.final
@cython.no_gc
cdef class Scratch:
    cdef list blocks

    cdef void* take(self, Py_ssize_t count, Py_ssize_t size) except NULL
    cdef double* doubles(self, Py_ssize_t count) except NULL


@cython.final
cdef class Growable:
    cdef void* data
    cdef size_t capacity

    cdef void* reserve(self, size_t size) except NULL nogil


@cython.final
cdef class Watch:
    cdef object stop
    cdef double work

    cdef int poll(self) except -1 nogil

    cdef inline int tick(self, double work) except -1 nogil:
        """Count elementary steps, and poll once they add up to some tens of milliseconds."""
        self.work += work
        return self.poll() if self.work > 2e7 else 0


cdef void* start_of(array, Py_ssize_t item_size) except? NULL
cdef double* address_of(array) except? NULL
