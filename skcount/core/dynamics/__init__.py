"""Running a fitted model forwards: by simulation, and as an exact Markov chain."""

from skcount.core.dynamics.autoregression import Autoregression
from skcount.core.dynamics.ensemble import Ensemble

__all__ = ["Autoregression", "Ensemble"]
