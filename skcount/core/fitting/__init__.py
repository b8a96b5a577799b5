"""Estimating a model's parameters, with each kind of pooling."""

from skcount.core.fitting.fit import NoRows, fit_model
from skcount.core.fitting.objective import Settings
from skcount.core.fitting.result import Fit

__all__ = ["Fit", "NoRows", "Settings", "fit_model"]
