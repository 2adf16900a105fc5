"""What should we do? Strategies, the frontier, willingness to pay, budgets and subgroups, as tidy tables."""
