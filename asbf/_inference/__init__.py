"""Out-of-bag values, weights, quantiles and intervals."""
