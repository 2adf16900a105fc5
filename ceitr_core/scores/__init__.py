"""Working models, and the per-patient scores built from them."""
