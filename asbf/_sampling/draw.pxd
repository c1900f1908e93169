from libc.stdint cimport int32_t, uint8_t, uint32_t, uint64_t

from .._common.types cimport Row


# How a tree draws its rows. With the seed, this is all it takes to draw them again.
cdef struct Sampling:
    Py_ssize_t n_rows
    Py_ssize_t n_draws  # of groups, if there are any
    bint bootstrap
    double honest_fraction  # 1 without honesty

cdef enum:
    UNSAMPLED = 2  # a role beside ESTIMATION and SPLITTING

cdef void draw_sample(
    const Sampling* sampling, const int32_t* groups, uint64_t seed, uint32_t* copies, uint8_t* roles
) noexcept nogil
cdef Py_ssize_t list_rows(
    const uint8_t* roles, Py_ssize_t n_rows, uint8_t role, Row* out
) noexcept nogil
