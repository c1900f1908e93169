"""The fitting core. `choose`, `grow` and `finish` make a `Model`, and read no estimator."""
