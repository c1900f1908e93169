"""Predictions on threads, and what explains them."""
