"""ASBFRegressorCV and its search."""
