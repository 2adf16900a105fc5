"""What the columns are: guesses of their roles, and covariates that were measured after baseline."""
