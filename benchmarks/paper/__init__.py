"""The experiments of Zhang, Ji and Bradic (arXiv:2402.11228): `python -m benchmarks.paper`."""
