"""Estimating a model's parameters, with each kind of pooling."""

from skcount.core.fitting.fit import Settings, fit_model
from skcount.core.fitting.result import Fit

__all__ = ["Fit", "Settings", "fit_model"]
