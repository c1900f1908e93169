"""Seeded families of awkward tables, beside scikit-learn's forest."""
