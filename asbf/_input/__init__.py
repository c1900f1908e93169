"""Checks of parameters, X, y and weights."""
