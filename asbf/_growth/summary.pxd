from libc.stdint cimport int8_t

from .._common.types cimport Layout, Targets


# By node. Values are nodes x outputs, in the targets' scaled units.
cdef struct Summary:
    double* weight
    double* value
    double* impurity  # or NULL


cdef void summarise(
    const Layout* layout, const Targets* targets, int sample, Summary* out
) noexcept nogil
cdef void enforce_monotonic(
    const Layout* layout, const int8_t* directions, double* value, double* bounds
) noexcept nogil
cdef void restore_mean(const Layout* layout, Summary* summary) noexcept nogil
