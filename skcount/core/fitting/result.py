"""A fitted model."""

import numpy as np

from skcount.core.arrays import Floats, Mask
from skcount.core.fitting.objective import Sharing
from skcount.core.inference import Estimates
from skcount.core.model import Model
from skcount.core.state import Record


class Fit(Record, tag="Fit"):
    """A model with its parameters."""

    model: Model
    theta: Floats  # (sites, parameters)
    sharing: Sharing
    common: Floats  # the parameters of a typical site, where sites share them
    precision: Floats  # of each own part; zero if it is not shrunk
    troubles: dict[str, Mask]  # the sites that each kind of trouble affects
    n_iter: int = 0
    curvature: tuple[int, Floats] | None = None  # a global fit's rows and information, for a refit
    estimates: Estimates | None = None
    shock: float = 0.0  # the part of the dispersion that simulated sites share at each time

    @classmethod
    def given(cls, model: Model, theta: Floats, pooling: str) -> "Fit":
        """Return a model whose parameters are known."""
        sharing = Sharing.of(model, pooling, pooling == "site")
        return cls(
            model, theta, sharing, theta[0] * sharing.common, np.zeros(sharing.own.sum()), {}
        )
