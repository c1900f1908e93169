"""The choice of kernel set: the fastest that the processor runs, unless ASBF_SIMD caps it."""

import os


cdef extern from "kernels.h":
    const Kernels* asbf_kernel_set(int index)

cdef const Kernels* active = asbf_kernel_set(0)
NAMES = ("plain", "avx2", "avx512", "neon")


cdef const Kernels* active_kernels() noexcept nogil:
    return active


def available():
    """The kernel sets that this processor can run, slowest first."""
    return [name for index, name in enumerate(NAMES) if asbf_kernel_set(index) != NULL]


def use(name):
    """Switch later fits to the named set, and return the name of the one it replaces."""
    global active
    if name not in available():
        raise ValueError(f"The kernel set must be one of {available()}, not {name!r}.")
    previous = active.name.decode()
    active = asbf_kernel_set(NAMES.index(name))
    return previous


cdef _use_fastest(cap):
    if cap not in NAMES:
        raise ValueError(f"ASBF_SIMD must be one of {NAMES}, not {cap!r}.")
    use([name for name in available() if NAMES.index(name) <= NAMES.index(cap)].pop())


_use_fastest(os.environ.get("ASBF_SIMD") or "neon")
