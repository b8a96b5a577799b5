"""Summaries, standard errors and tests, for every kind of estimator."""
