"""Boosted trees for the mean and the spread of direct forecasts: arrays and LightGBM."""
