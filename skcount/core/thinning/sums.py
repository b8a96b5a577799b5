"""The sum of thinned parents and an innovation, through its generating function E z^X."""

from typing import NamedTuple

import numpy as np
from scipy.special import log1p  # unlike NumPy's, it is accurate for small complex numbers

from skcount.core.arrays import Floats, Ints, ratio
from skcount.core.families.base import draw_poisson


class Innovation(NamedTuple):
    """Negative binomial laws with variance μ + dispersion μ². A dispersion of zero is Poisson."""

    mean: Floats
    dispersion: Floats

    @classmethod
    def matching(cls, mean: Floats, variance: Floats) -> "Innovation":
        """Return the laws with these moments, or Poisson ones where the variance is too small."""
        return cls(mean, ratio(np.maximum(variance - mean, 0), mean * mean))

    @property
    def variance(self) -> Floats:
        return self.mean + self.dispersion * self.mean**2

    def select(self, cells: Ints) -> "Innovation":
        return Innovation(self.mean[cells], self.dispersion[cells])

    def collapsed(self) -> "Innovation":
        """Return a row of laws as just one, if they are all the same."""
        alike = all((part == part[0]).all() for part in self)
        return Innovation(self.mean[:1], self.dispersion[:1]) if alike else self

    def log_pgf(self, shift: Floats) -> Floats:
        """Return log E z^X at z = 1 + shift. The last axis of `shift` runs over values of z."""
        poisson = self.mean[..., None] * shift
        if not self.dispersion.any():
            return poisson
        dispersion = np.maximum(self.dispersion, 1e-100)[..., None]
        return log1p(-dispersion * poisson) * (-1 / dispersion)

    def sample(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        """Draw an array whose last axes are those of the laws."""
        if not self.dispersion.any():
            return draw_poisson(rng, np.broadcast_to(self.mean, shape))
        dispersion = np.maximum(self.dispersion, 1e-100)
        return draw_poisson(rng, rng.gamma(1 / dispersion, self.mean * dispersion, shape))


class ThinnedSums(NamedTuple):
    """For each cell, Σ_r Binomial(parents[cell, r], alpha[r]) plus the cell's innovation."""

    parents: Floats
    alpha: Floats
    innovation: Innovation

    def select(self, cells: Ints) -> "ThinnedSums":
        return ThinnedSums(self.parents[cells], self.alpha, self.innovation.select(cells))

    def moments(self) -> tuple[Floats, Floats]:
        mean = self.parents @ self.alpha + self.innovation.mean
        return mean, self.parents @ (self.alpha * (1 - self.alpha)) + self.innovation.variance

    def tail_end(self, digits: float) -> Floats:
        """Return counts past which each law has less than exp(-digits), by Bernstein's bound."""
        (mean, variance), own = self.moments(), self.innovation
        return mean + np.sqrt(2 * digits * variance) + digits * (0.5 + own.mean * own.dispersion)

    def log_pgf(self, shift: Floats) -> Floats:
        """Return log E z^X at z = 1 + shift, an array (cells or 1, values of z)."""
        total = self.innovation.collapsed().log_pgf(shift)
        if len(shift) == 1:
            return total + self.parents @ log1p(self.alpha[:, None] * shift)
        for parent, alpha in zip(self.parents.T, self.alpha, strict=True):
            if alpha > 0:
                total += parent[:, None] * log1p(alpha * shift)
        return total

    def sample(self, rng: np.random.Generator, n_samples: int) -> Floats:
        """Draw an array (n_samples, cells)."""
        total = self.innovation.sample(rng, (n_samples, len(self.parents)))
        for parent, alpha in zip(self.parents.T, self.alpha, strict=True):
            total += thin(rng, np.broadcast_to(parent, total.shape), alpha)
        return total


def thin(rng: np.random.Generator, counts: Floats, alpha: float | Floats) -> Floats:
    """Draw alpha ∘ counts: the number of units that survive, each with probability alpha."""
    return rng.binomial(counts.astype(np.int64), alpha)
