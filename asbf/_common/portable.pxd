# Logarithms and exponentials from the four operations alone, within two units in the last place.
# NumPy's and the C library's choose their code by the processor, and their last bit with it.
from libc.math cimport INFINITY, NAN, floor, ldexp
from libc.stdint cimport int64_t


cdef union Bits:
    double value
    int64_t pattern


cdef inline double times_log_2(double count, double rest) noexcept nogil:
    """count * log(2) + rest. The first part of log(2) is short, so that its product is exact."""
    return count * 0.693147180369123816490 + (rest + count * 1.90821492927058770002e-10)


cdef inline double log(double x) noexcept nogil:
    cdef Bits bits
    cdef int64_t exponent = 0
    if not 1e-300 < x < INFINITY:
        if not 0 < x < INFINITY:
            return -INFINITY if x == 0 else x if x > 0 else NAN
        x, exponent = ldexp(x, 64), -64
    # Take out the power of two that leaves a number from sqrt(1/2) to sqrt(2).
    bits.value = x
    cdef int64_t shift = ((bits.pattern + 0x00095F619980C433LL) >> 52) - 1023
    bits.pattern -= shift * 0x0010000000000000LL
    # With s = f / (2 + f), log(1 + f) = 2 atanh(s) = f - s (f - 2 s^2 / 3 - 2 s^4 / 5 - ...).
    cdef double f = bits.value - 1, s = f / (2 + f), z = s * s, w = z * z
    cdef double odd = 2.0 / 3 + w * (2.0 / 7 + w * (2.0 / 11 + w * (2.0 / 15 + w * (2.0 / 19))))
    cdef double even = 2.0 / 5 + w * (2.0 / 9 + w * (2.0 / 13 + w * (2.0 / 17 + w * (2.0 / 21))))
    return times_log_2(exponent + shift, f - s * (f - (z * odd + w * even)))


cdef inline double exp(double x) noexcept nogil:
    if not -750 < x < 750:
        return 0 if x < 0 else x * INFINITY
    cdef double count = floor(x * 1.4426950408889634 + 0.5)
    cdef double r = (x - count * 0.693147180369123816490) - count * 1.90821492927058770002e-10
    cdef double w = r * r
    # Taylor's series from its third term on, in two halves that do not wait for each other.
    cdef double even = 1.0 / 40320 + w * (1.0 / 3628800 + w * (1.0 / 479001600))
    cdef double odd = 1.0 / 362880 + w * (1.0 / 39916800 + w * (1.0 / 6227020800.0))
    even = 0.5 + w * (1.0 / 24 + w * (1.0 / 720 + w * even))
    odd = 1.0 / 6 + w * (1.0 / 120 + w * (1.0 / 5040 + w * odd))
    cdef double near_one = 1 + (r + w * (even + r * odd))
    cdef Bits power
    if not -1000 < count < 1000:
        return ldexp(near_one, <int> count)
    power.pattern = (<int64_t> count + 1023) << 52
    return near_one * power.value
