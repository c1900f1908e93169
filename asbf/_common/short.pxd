# Numbers that float16 holds exactly, so that a saved one takes two bytes.
from libc.stdint cimport uint16_t

from .._kernels.choice cimport Bits


cdef inline double shorten(double x) noexcept nogil:
    """The nearest such number. Adding a far larger number, and taking it away, rounds."""
    x = min(max(x, -65504.0), 65504.0)
    cdef double large = x * (2.0 ** 42 + 1)
    cdef double tiny = (x + 3 * 2.0 ** 27) - 3 * 2.0 ** 27  # a multiple of 2^-24
    return large - (large - x) if abs(x) >= 2.0 ** -14 else tiny


cdef inline uint16_t as_float16(double x) noexcept nogil:
    """The bits of the nearest such number."""
    cdef Bits own, tiny
    own.value = shorten(x)
    tiny.value = abs(own.value) + 2.0 ** 28  # It ends in the number of times 2^-24.
    cdef uint16_t size = <uint16_t> ((own.bits >> 42) - (1008 << 10)) & 0x7FFF
    return own.bits >> 48 & 0x8000 | (size if abs(x) >= 2.0 ** -14 else <uint16_t> tiny.bits)
