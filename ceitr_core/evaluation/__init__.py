"""What a rule is worth, measured on patients that it never saw. Results are tidy tables."""
