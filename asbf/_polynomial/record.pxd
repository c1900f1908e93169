# How the formulas of a tree's leaves lie in memory. Compiled code reaches them only through these
# functions, and Python only through record.py.
from .._common.runtime cimport address_of
from .._kernels.choice cimport dot


cdef struct Formulas:
    Py_ssize_t n_outputs
    Py_ssize_t n_inputs
    Py_ssize_t n_terms
    double* table  # by leaf and output: the intercept, and then the slopes
    double* bounds  # by leaf and output: a low and a high; or NULL
    double* origins  # by leaf and input; or NULL
    double* means  # by leaf and input; NULL once the leaves have been fitted


cdef inline Formulas view_formulas(record, means) except *:
    """Point into a `Polynomials`. While it is being fitted, `means` has room for its own."""
    return Formulas(
        record.table.shape[1], len(record.inputs), record.table.shape[2] - 1,
        address_of(record.table), address_of(record.bounds), address_of(record.origins),
        address_of(means),
    )


cdef inline double* intercept_of(
    const Formulas* formulas, Py_ssize_t leaf, Py_ssize_t output
) noexcept nogil:
    return formulas.table + (leaf * formulas.n_outputs + output) * (formulas.n_terms + 1)


cdef inline double* slopes_of(
    const Formulas* formulas, Py_ssize_t leaf, Py_ssize_t output
) noexcept nogil:
    return intercept_of(formulas, leaf, output) + 1


cdef inline double* bounds_of(
    const Formulas* formulas, Py_ssize_t leaf, Py_ssize_t output
) noexcept nogil:
    return formulas.bounds + 2 * (leaf * formulas.n_outputs + output)


cdef inline double* means_of(const Formulas* formulas, Py_ssize_t leaf) noexcept nogil:
    return formulas.means + leaf * formulas.n_inputs


cdef inline double* origin_of(const Formulas* formulas, Py_ssize_t leaf) noexcept nogil:
    return NULL if formulas.origins == NULL else formulas.origins + leaf * formulas.n_inputs


cdef inline bint is_pinned(
    const Formulas* formulas, Py_ssize_t leaf, Py_ssize_t output
) noexcept nogil:
    """Whether a leaf's bounds leave it one value."""
    cdef const double* bounds = bounds_of(formulas, leaf, output)
    return formulas.bounds != NULL and bounds[0] == bounds[1]


cdef inline double finish_value(
    const Formulas* formulas, Py_ssize_t leaf, Py_ssize_t output, double rise
) noexcept nogil:
    """A leaf's value within its bounds, given what its slopes add."""
    cdef double value = intercept_of(formulas, leaf, output)[0] + rise
    cdef const double* bounds = bounds_of(formulas, leaf, output)
    return value if formulas.bounds == NULL else min(max(value, bounds[0]), bounds[1])


cdef inline double value_of(
    const Formulas* formulas, Py_ssize_t leaf, Py_ssize_t output, const double* terms
) noexcept nogil:
    if is_pinned(formulas, leaf, output):  # Most classes are absent around most leaves.
        return bounds_of(formulas, leaf, output)[0]
    cdef double rise = dot(terms, slopes_of(formulas, leaf, output), formulas.n_terms)
    return finish_value(formulas, leaf, output, rise)


cdef inline double unbounded_value(
    const Formulas* formulas, Py_ssize_t leaf, Py_ssize_t output, const double* terms
) noexcept nogil:
    cdef double rise = dot(terms, slopes_of(formulas, leaf, output), formulas.n_terms)
    return intercept_of(formulas, leaf, output)[0] + rise
