"""What a predictor tells the solver and the simulator.

Coefficients are (sites, parameters). Features are (sites, 1 + terms, n), with a row of ones first.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skcount.core.arrays import Floats
from skcount.core.blocks import Block
from skcount.core.families import Family
from skcount.core.state import Record


class Parameter(NamedTuple):
    """One entry of a site's parameter vector.

    `kind` decides how sites share it: "intercept" and "own" are shrunk under partial pooling,
    "slope" is not, an "effect" is a site's deviation alone, and a "decay" is always common.
    """

    name: str
    kind: str
    row: int = 0  # the feature that it multiplies, whose size sets its natural scale
    reach: float = np.inf  # the longest step to trust, on that scale
    lower: float = -np.inf
    upper: float = np.inf
    logged: bool = False  # whether users see its exponential


class Expansion(NamedTuple):
    """The predictor around some coefficients."""

    eta: Floats
    jacobian: Floats  # (sites, parameters, n)
    information: Callable[[Floats, Floats], Floats]  # from each cell's score and curvature in eta


class Start(NamedTuple):
    """Where to begin the climb: a row for each site, and one row for all of them together."""

    by_site: Floats
    pooled: Floats
    spread: Floats  # a rough variance on the log scale, for each site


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

    def fold(self, theta: Floats) -> Floats:
        """Return coefficients that mean the same, with every "effect" at zero."""
        return theta


def weighted_gram(rows: Floats, weights: Floats, others: Floats | None = None) -> Floats:
    """Return the sum over cells of weight × row × other, for each site."""
    return (rows * weights[:, None]) @ (rows if others is None else others).swapaxes(1, 2)
