"""Bounds that fitting and loading both hold to."""

MAX_ROWS = 2**30  # so that a tree's nodes can be numbered in 32 bits
MAX_DEGREE = 40
MOST_SHARED = 2**22  # values in a table that only saves each tree some work, at a cost in memory
