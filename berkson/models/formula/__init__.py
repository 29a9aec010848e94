"""Formulas, and the covariates that they give."""
