"""Learners that turn covariates and scores into a rule, which gives each patient one of the arms."""
