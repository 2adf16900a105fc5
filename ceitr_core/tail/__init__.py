"""Past the end of follow-up: parametric survival, late costs and utilities, and what a survivor can expect."""
