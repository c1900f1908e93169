# From rows to their leaves, for rows that are not in tiles.

cdef enum:
    BATCH = 64  # rows that descend together

# What a descent must allow for. Each is compiled apart, without the tests of the later ones.
ctypedef char Numbers
ctypedef short Missing
ctypedef int Labels

ctypedef fused Allowed:
    Numbers
    Missing
    Labels


cdef void descend(
    const TreeView* tree, const double* X, Py_ssize_t n, Py_ssize_t n_features, bint has_missing,
    uint32_t* nodes,
) noexcept nogil:
    """Write the leaf of each of n rows. They descend in batches, so that their loads overlap."""
    cdef Py_ssize_t batch, first, size
    cdef const double* rows
    for batch in range((n + BATCH - 1) // BATCH):
        first = batch * BATCH
        size, rows = min(n - first, <Py_ssize_t> BATCH), X + first * n_features
        if tree.has_sets:
            _descend_batch[Labels](tree, rows, size, n_features, 0, nodes + first)
        elif has_missing:
            _descend_batch[Missing](tree, rows, size, n_features, 0, nodes + first)
        else:
            _descend_batch[Numbers](tree, rows, size, n_features, 0, nodes + first)


cdef inline void _descend_batch(
    const TreeView* tree, const double* X, Py_ssize_t n, Py_ssize_t n_features, Allowed allowed,
    uint32_t* nodes,
) noexcept nogil:
    """Move all rows three levels at a time, and then set aside those that have reached a leaf."""
    cdef const double* rows[BATCH]
    cdef uint32_t at[BATCH]
    cdef uint32_t place[BATCH]
    cdef Py_ssize_t i, n_moving, n_rounds = 1 + tree.n_sure_levels // 3
    cdef uint32_t node
    for i in range(n):
        rows[i], at[i], place[i] = X + i * n_features, 0, i
    while n:
        for _ in range(n_rounds):
            for i in range(n):
                node = _step_down(tree, at[i], rows[i], allowed)
                node = _step_down(tree, node, rows[i], allowed)
                at[i] = _step_down(tree, node, rows[i], allowed)
        n_moving, n_rounds = 0, 1
        for i in range(n):
            node = nodes[place[i]] = at[i]
            rows[n_moving], at[n_moving], place[n_moving] = rows[i], node, place[i]
            n_moving += tree.steps[node].left != node
        n = n_moving


cdef inline uint32_t _step_down(
    const TreeView* tree, uint32_t node, const double* row, Allowed allowed
) noexcept nogil:
    cdef const Step* step = tree.steps + node
    cdef double x = row[step.feature]
    cdef uint64_t value = sortable(x), is_nan = -<uint64_t> (x != x)
    if Allowed is Labels:
        value = in_form(x, step.form)
    elif Allowed is Missing:
        value = value & ~is_nan | (<uint64_t> step.form - 1) & is_nan
    return step.left + (value & step.mask > step.threshold)
