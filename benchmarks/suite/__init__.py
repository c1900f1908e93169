"""Real tables, and asbf beside its peers on them: ``python -m benchmarks.suite --help``."""
