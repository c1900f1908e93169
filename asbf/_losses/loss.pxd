from .._common.types cimport Row
from .quantiles cimport Weighted


# One output's values on some rows of a node, side by side.
cdef struct Batch:
    Py_ssize_t n
    double* y
    double* residuals  # y less a trend
    double* weights
    double* factors  # on the weights
    Weighted* spare


cdef class Loss:
    cdef readonly str name
    cdef readonly double power  # of the mean that a Tweedie variance is proportional to
    cdef readonly dict constants  # its fields of `Rules`
    cdef readonly str criterion  # that scores cuts by it exactly, as `CRITERIA` names that
    cdef readonly double dimension  # the power of y's unit that it is measured in
    cdef readonly bint is_squared
    cdef readonly bint takes_steps  # least squares does not fit its leaves
    cdef readonly bint is_robust  # it estimates a median
    cdef double most_factor

    cdef double error(self, double y, double predicted) noexcept nogil
    cdef double precision(self, double fitted, double mean) noexcept nogil
    cdef double curvature(self, double mean) noexcept nogil
    cdef double linearise(self, Batch* batch) noexcept nogil
    cdef double centre(self, const Batch* batch) noexcept nogil
    cdef bint is_flat(self, const Batch* batch) noexcept nogil
    cdef void narrow(self, const Batch* batch, double* bounds) noexcept nogil
    cdef void compress(
        self, double* y, Py_ssize_t step, const Row* rows, Batch* batch
    ) noexcept nogil


cdef inline Batch make_batch(double* room, Py_ssize_t size) noexcept nogil:
    """Lay out a batch of up to `size` rows in 6 times as many doubles."""
    return Batch(
        0, room, room + size, room + 2 * size, room + 3 * size, <Weighted*> (room + 4 * size)
    )


cdef inline double mean_of(const double* values, const Batch* batch) noexcept nogil:
    cdef Py_ssize_t i
    cdef double total = 0, weight = 0
    for i in range(batch.n):
        total += batch.weights[i] * (values[i] - values[0])
        weight += batch.weights[i]
    return values[0] + total / weight
