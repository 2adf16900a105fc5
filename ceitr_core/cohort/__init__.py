"""From tables to a validated `Cohort`: roles and their guesses, layouts, costing and checks."""
