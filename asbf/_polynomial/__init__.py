"""Inputs, monomials, and the fit of one node."""
