"""How well feature importances find the true columns, beside scikit-learn's."""
