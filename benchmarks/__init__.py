"""Measurements behind docs/validation.md and docs/performance.md. Run each with `python -m benchmarks.NAME`."""

from ceitr_core.parallel import limit_library_threads

limit_library_threads()
