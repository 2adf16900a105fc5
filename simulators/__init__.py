"""Synthetic trials with a known truth that only the tests, the benchmarks and the samples use."""
