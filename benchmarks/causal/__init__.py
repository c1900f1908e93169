"""The causal forest against grf: `python -m benchmarks.causal`."""
