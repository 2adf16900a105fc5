"""Is it true? Folds, resamples, importance, heterogeneity and diagnostics."""
