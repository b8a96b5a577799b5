"""Panels, covariates and long tables."""
