"""How coefficients and features give the predictor eta."""

from skcount.core.predictors.additive import Additive
from skcount.core.predictors.base import Parameter, Predictor
from skcount.core.predictors.linear import Linear

__all__ = ["Additive", "Linear", "Parameter", "Predictor"]
