"""What a tree's leaves hold beyond their values.

To add a kind of leaf, subclass Leaves and make it in grower.py.
"""


cdef class Leaves:
    """Constant leaves, which hold nothing more."""

    cdef int start(self, const Layout* layout, uint64_t seed) except -1 nogil:
        """Prepare for a tree that has its rows and no cut yet. Read y on splitting rows only."""
        return 0

    cdef object fill(self, const Layout* layout, Importance importance, by_feature):
        """Return the record of a grown tree's leaves, and add what they explain to an array."""
        with nogil:
            importance.add(None, NULL, NULL)
        return None
