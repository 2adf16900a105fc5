"""Measurements behind docs/validation.md and docs/performance.md. Run each with `python -m benchmarks.NAME`."""
