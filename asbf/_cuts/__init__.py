"""Candidate features, and the order of a node's rows on each."""
