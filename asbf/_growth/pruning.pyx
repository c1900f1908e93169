"""max_leaf_nodes and ccp_alpha, which cut back a grown tree by its gains on the splitting rows.

A node's cut does not depend on the order of growth, so keeping the best-first nodes of a full tree
gives the tree that best-first growth would.
"""

from .._common.types cimport ESTIMATION, LEAF, Node


cdef int prune(Layout* layout, const Settings* settings, Growable room) except -1 nogil:
    if settings.max_leaf_nodes == 0 and settings.ccp_alpha == 0:
        return 0
    cdef void* spare = room.reserve(layout.n_nodes * max(sizeof(Py_ssize_t), sizeof(double)))
    if settings.max_leaf_nodes:
        _keep_best_first(layout.nodes, settings.max_leaf_nodes, <Py_ssize_t*> spare)
    if settings.ccp_alpha:
        _keep_worthwhile(layout, settings.ccp_alpha, <double*> spare)
    _drop_orphans(layout)
    return 0


cdef void _keep_best_first(Node* nodes, Py_ssize_t max_leaves, Py_ssize_t* heap) noexcept nogil:
    cdef Py_ssize_t i, left, size = 0, n_leaves = 1
    if nodes[0].left != LEAF:
        size = _push(nodes, heap, size, 0)
    while size and n_leaves < max_leaves:
        left = nodes[heap[0]].left
        size = _pop(nodes, heap, size)
        n_leaves += 1
        for i in range(left, left + 2):
            if nodes[i].left != LEAF:
                size = _push(nodes, heap, size, i)
    for i in range(size):
        nodes[heap[i]].left = LEAF


cdef inline bint _precedes(const Node* nodes, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
    """More gain goes first, then more rows, then the earlier node."""
    if nodes[a].gain != nodes[b].gain:
        return nodes[a].gain > nodes[b].gain
    if nodes[a].rows[ESTIMATION].n != nodes[b].rows[ESTIMATION].n:
        return nodes[a].rows[ESTIMATION].n > nodes[b].rows[ESTIMATION].n
    return a < b


cdef Py_ssize_t _push(
    const Node* nodes, Py_ssize_t* heap, Py_ssize_t size, Py_ssize_t index
) noexcept nogil:
    cdef Py_ssize_t at = size
    while at and _precedes(nodes, index, heap[(at - 1) // 2]):
        heap[at] = heap[(at - 1) // 2]
        at = (at - 1) // 2
    heap[at] = index
    return size + 1


cdef Py_ssize_t _pop(const Node* nodes, Py_ssize_t* heap, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t at = 0, child
    size -= 1
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += child + 1 < size and _precedes(nodes, heap[child + 1], heap[child])
        if _precedes(nodes, heap[size], heap[child]):
            break
        heap[at] = heap[child]
        at = child
    heap[at] = heap[size]
    return size


cdef void _keep_worthwhile(Layout* layout, double price, double* profit) noexcept nogil:
    """Minimal cost-complexity pruning: a subtree stays if its gains pay for its extra leaves."""
    cdef Py_ssize_t index
    cdef Node* node
    for index in reversed(range(layout.n_nodes)):
        node = &layout.nodes[index]
        profit[index] = 0
        if node.left != LEAF:
            profit[index] = max(node.gain - price + profit[node.left] + profit[node.left + 1], 0)
        if profit[index] == 0:
            node.left = LEAF


cdef void _drop_orphans(Layout* layout) noexcept nogil:
    """Remove the nodes below the new leaves, and keep the others in order."""
    cdef Py_ssize_t index, n_kept = 0
    cdef Node* nodes = layout.nodes
    for index in range(1, layout.n_nodes):
        nodes[index].parent = -1
    for index in range(layout.n_nodes):
        if index and nodes[index].parent < 0:
            continue
        nodes[n_kept] = nodes[index]
        if n_kept % 2:
            nodes[nodes[n_kept].parent].left = n_kept
        if nodes[n_kept].left != LEAF:
            nodes[nodes[n_kept].left].parent = nodes[nodes[n_kept].left + 1].parent = n_kept
        n_kept += 1
    layout.n_nodes = n_kept
