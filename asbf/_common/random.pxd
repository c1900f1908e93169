# SplitMix64 (Steele, Lea and Flood, 2014). Pickles regenerate their samples from seeds, so these
# streams must never change.
from libc.stdint cimport uint64_t


cdef inline uint64_t next_bits(uint64_t* state) noexcept nogil:
    state[0] += 0x9E3779B97F4A7C15ULL
    cdef uint64_t z = state[0]
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
    return z ^ (z >> 31)


cdef inline uint64_t substream(uint64_t seed, uint64_t label) noexcept nogil:
    """The seed of a stream unrelated to that of any other seed or label."""
    cdef uint64_t state = next_bits(&seed) ^ label
    return next_bits(&state)


cdef inline double next_uniform(uint64_t* state) noexcept nogil:
    """A number in [0, 1)."""
    return <long long> (next_bits(state) >> 11) * (1.0 / 9007199254740992.0)


cdef inline Py_ssize_t next_below(uint64_t* state, Py_ssize_t n) noexcept nogil:
    """An integer in [0, n)."""
    return <Py_ssize_t> (next_uniform(state) * n)


# The labels of a tree's streams.
cdef enum:
    SAMPLE_STREAM = 1
    SCREENING_STREAM = 2
    NODE_STREAM = 3
    CRITERION_STREAM = -3  # within a node's, like -1 and -2 for its children
