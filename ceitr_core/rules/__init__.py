"""Learners that turn covariates X and classification weights W into a treatment rule."""
