"""Estimating a model's parameters, with each kind of pooling."""

from skcount.core.fitting.fit import Fit, Settings, fit_model

__all__ = ["Fit", "Settings", "fit_model"]
