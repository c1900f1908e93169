"""Bounds that fitting and loading both hold to."""

MAX_ROWS = 2**30  # so that a tree's nodes can be numbered in 32 bits
MAX_DEGREE = 40
