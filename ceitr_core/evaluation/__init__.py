"""Is it true? Expected values, importance, heterogeneity, diagnostics and warnings."""
