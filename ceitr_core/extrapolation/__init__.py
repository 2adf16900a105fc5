"""What a survivor can expect past follow-up: survival fits, late costs and utilities, and their uncertainty."""
