# Cuts of every sort as one comparison of whole numbers, so that a descent needs no branch.

from libc.stdint cimport int64_t, uint64_t

from ._kernels.choice cimport LANES, Bits, Step

# The forms in which a step can read a value.
cdef enum:
    NAN_RIGHT  # a number that sorts as the value does, and NaN above all
    NAN_LEFT  # the same, with NaN below all
    LABEL  # the bit of a label's code; bit 63 for all higher codes, and for NaN
    WRAPPED  # the bit of the code's remainder by 64
    N_FORMS


cdef inline uint64_t sortable(double x) noexcept nogil:
    cdef Bits word
    word.value = x
    return word.bits ^ (<uint64_t> (<int64_t> word.bits >> 63) | <uint64_t> 1 << 63)


cdef inline uint64_t in_form(double x, uint32_t form) noexcept nogil:
    if form < LABEL:
        return sortable(x) if x == x else <uint64_t> form - 1
    if form == LABEL:
        return <uint64_t> 1 << (<int> x if 0 <= x < 63 else 63)
    return <uint64_t> 1 << <uint32_t> x % 64 if 0 <= x < 2.0 ** 31 else 0


cdef inline Step make_step(
    uint64_t mask, uint64_t threshold, uint32_t left, uint32_t feature, uint32_t form
) noexcept nogil:
    return Step(mask, threshold, left, feature, form, (feature * N_FORMS + form) * LANES)


cdef inline Step cut_step(
    double threshold, uint32_t left, uint32_t feature, bint nan_left
) noexcept nogil:
    # Adding zero turns -0 into 0, which both zeros are at or under.
    return make_step(<uint64_t> -1, sortable(threshold + 0.0), left, feature, nan_left)


# The sets of labels that have yet to be packed, as in `Nodes`.
cdef struct Sets:
    const int32_t* labels
    const int64_t* ends
    Py_ssize_t n
    uint32_t n_steps  # so far


cdef Sets view_sets(nodes, Py_ssize_t n_nodes) except *:
    return Sets(
        <int32_t*> start_of(nodes.labels, 4), <int64_t*> start_of(nodes.label_ends, 8),
        0 if nodes.labels is None else len(nodes.label_ends), n_nodes,
    )


cdef Py_ssize_t count_added(const Sets* sets) noexcept nogil:
    """At most how many steps the sets add."""
    cdef Py_ssize_t i, top, total = 0
    for i in range(sets.n):
        top = sets.labels[sets.ends[i] - 1]
        if top >= 63:
            total += 2 + 4 * min(sets.ends[i] - (sets.ends[i - 1] if i else 0), top // 64 + 1)
    return total


cdef void pack_last_set(Sets* sets, Step* steps, uint32_t index) noexcept nogil:
    """Complete a node's step, once its children's are complete."""
    sets.n -= 1
    cdef Py_ssize_t first = sets.ends[sets.n - 1] if sets.n else 0, end = sets.ends[sets.n]
    cdef Step step = steps[index]
    cdef bint nan_right = step.form == NAN_RIGHT
    if sets.labels[end - 1] < 63:
        step.mask = _bits_of(sets.labels + first, end - first) ^ -<uint64_t> nan_right
        steps[index] = make_step(step.mask, 0, step.left, step.feature, LABEL)
        return
    # A copy of a child leads where the child does. That of NaN comes first.
    steps[sets.n_steps] = steps[step.left + nan_right]
    steps[sets.n_steps + 1] = steps[step.left + 1 - nan_right]
    step.left, sets.n_steps = sets.n_steps, sets.n_steps + 2
    _narrow(sets, steps, index, &step, sets.labels + first, end - first, 0, 1 << 26)


cdef void _narrow(
    Sets* sets, Step* steps, uint32_t at, const Step* cut, const int32_t* labels, Py_ssize_t n,
    int32_t low, int32_t high,
) noexcept nogil:
    """Cut the codes from 64 low up to 64 high until one mask can hold those in the set."""
    if n == 0:
        steps[at] = steps[cut.left]
        return
    if high - low == 1:
        steps[at] = make_step(_bits_of(labels, n), 0, cut.left, cut.feature, WRAPPED)
        return
    cdef int32_t middle = max(labels[n // 2] // 64, low + 1)
    cdef Py_ssize_t n_below = 0
    cdef uint32_t left = sets.n_steps
    while n_below < n and labels[n_below] // 64 < middle:
        n_below += 1
    steps[at], sets.n_steps = cut_step(64.0 * middle - 0.5, left, cut.feature, False), left + 2
    _narrow(sets, steps, left, cut, labels, n_below, low, middle)
    _narrow(sets, steps, left + 1, cut, labels + n_below, n - n_below, middle, high)


cdef inline uint64_t _bits_of(const int32_t* labels, Py_ssize_t n) noexcept nogil:
    cdef uint64_t bits = 0
    cdef Py_ssize_t i
    for i in range(n):
        bits |= <uint64_t> 1 << labels[i] % 64
    return bits
