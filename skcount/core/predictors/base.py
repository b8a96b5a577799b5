"""What a predictor tells the solver and the simulator.

Coefficients are (sites, parameters). Features are (sites, 1 + terms, n), with a row of ones first.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from skcount.core.arrays import Floats, Mask
from skcount.core.blocks import Block
from skcount.core.families import Family
from skcount.core.families.parameters import NEAR_ZERO, Scale, from_scale, scale_slope, to_scale
from skcount.core.state import Record

Kind: TypeAlias = Literal[
    "intercept", "own", "slope", "effect", "decay", "dispersion", "power", "common"
]


class Parameter(NamedTuple):
    """One entry of a site's parameter vector.

    `kind` decides how sites share it: "intercept" and "own" are shrunk under partial pooling,
    "slope" is not, an "effect" is a site's deviation alone, and a "decay" is always common,
    like a family's "common" parameter. A "dispersion" and its "power" have a setting of their own.
    """

    name: str
    kind: Kind
    row: int = 0  # the feature that it multiplies, whose size sets its natural unit
    max_step: float = np.inf  # the longest step to trust, in that unit
    lower: float = -np.inf
    upper: float = np.inf
    scale: Scale = "identity"  # what the solver sees of the value that users see
    site_limit: float = np.inf  # in that unit, where one site's estimate stops if it has no end

    @property
    def can_vanish(self) -> bool:
        """Whether the lower bound, on a log or logit scale, stands for zero."""
        if self.scale == "identity":
            return False
        return bool(from_scale(np.array(self.lower), self.scale) < 2 * NEAR_ZERO)

    @property
    def is_rate(self) -> bool:
        """Whether it is an additive model's rate, which multiplies counts and is never negative."""
        return self.kind == "slope" and self.lower == 0

    @property
    def user_bounds(self) -> tuple[float, float]:
        """The bounds as users see them."""
        lower, upper = self.to_users(np.array([self.lower, self.upper])).tolist()
        return lower, upper

    def to_users(self, values: Floats) -> Floats:
        """Return values as users see them."""
        shown = from_scale(values, self.scale)
        return np.where(values <= self.lower, 0, shown) if self.can_vanish else shown

    def from_users(self, values: Floats) -> Floats:
        """Invert `to_users` on a log or logit scale, where zero goes to the lower bound."""
        return np.clip(to_scale(np.maximum(values, 1e-100), self.scale), self.lower, self.upper)

    def slope(self, values: Floats) -> Floats:
        """Return the derivative of `to_users`."""
        return scale_slope(self.to_users(values), self.scale)


class Expansion(NamedTuple):
    """The predictor around some coefficients."""

    eta: Floats
    jacobian: Floats  # (sites, parameters, n)
    information: Callable[[Floats, Floats], Floats]  # from each cell's score and curvature in eta


class Start(NamedTuple):
    """Where to begin the climb: a row for each site, and one row for all of them together."""

    by_site: Floats
    pooled: Floats
    residual_variance: Floats  # roughly, on the predictor's scale, for each site


class Predictor(Record, ABC):
    @abstractmethod
    def parameters(self) -> list[Parameter]:
        """Describe each coefficient."""

    @abstractmethod
    def eta(self, theta: Floats, x: Floats, offset: Floats | None) -> Floats:
        """Return the predictor (sites, n)."""

    @abstractmethod
    def expand(self, theta: Floats, x: Floats, offset: Floats | None) -> Expansion:
        """Return the predictor with its derivatives."""

    @abstractmethod
    def start(self, blocks: list[Block], family: Family) -> Start:
        """Return starting values, with the sites in the blocks' order."""

    def centred(self, x: Floats) -> Floats:
        """Return the features as the coefficients multiply them."""
        return x

    def idle(self, theta: Floats) -> Mask:
        """Return the coefficients that have no effect, given the others."""
        return np.zeros(theta.shape, dtype=bool)

    def fold(self, theta: Floats) -> Floats:
        """Return coefficients that mean the same, with every "effect" at zero."""
        return theta


def weighted_gram(rows: Floats, weights: Floats, others: Floats | None = None) -> Floats:
    """Return the sum over cells of weight × row × other, for each site."""
    return (rows * weights[:, None]) @ (rows if others is None else others).swapaxes(1, 2)
