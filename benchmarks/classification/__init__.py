"""The classifier beside its peers: ``python -m benchmarks.classification --help``."""
