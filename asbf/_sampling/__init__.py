"""A tree's rows, and their honest division."""
