"""Synthetic cohorts with a known truth, and studies of how methods do on them."""
