"""The draws of one row of a thinning process, whose sites may share a shock."""

import numpy as np

from skcount.core.arrays import Floats
from skcount.core.dynamics.shocks import draw_given_shock
from skcount.core.families import Binomial, Conditionals, NegativeBinomial
from skcount.core.thinning.sums import Innovation, thin

_TINY = 1e-12  # keeps a mean, a dispersion or a probability off the end of its link's range


class SharedDraws:
    """The innovation and each parent's survivors have a shock of their own, common to the sites.

    So the parts of one count stay independent, and its law given its parents is unchanged.
    """

    def __init__(
        self, rng: np.random.Generator, correlation: float, n_parents: int, n_paths: int
    ) -> None:
        self.rng, self.correlation, self.n_paths = rng, correlation, n_paths
        self.shocks = rng.normal(size=(n_parents + 1, n_paths if correlation else 0))

    def innovations(self, innovation: Innovation) -> Floats:
        """Return draws (sites, paths)."""
        if not self.correlation:
            return innovation.sample(self.rng, (self.n_paths, len(innovation.mean))).T
        logs = (np.log(np.maximum(part, _TINY))[:, None] for part in innovation)
        laws = Conditionals.of(NegativeBinomial(), *logs)
        return draw_given_shock(laws, self.rng, self.shocks[-1], self.correlation)

    def survivors(self, parent: int | np.integer, counts: Floats, alpha: Floats) -> Floats:
        """Return alpha ∘ counts for the parent of that number, in the shape (..., paths)."""
        if not self.correlation:
            return thin(self.rng, counts, alpha)
        family = Binomial()
        eta = family.link(np.clip(alpha, _TINY, 1 - _TINY))
        laws = Conditionals.of(family, eta, np.atleast_2d(counts))
        drawn = draw_given_shock(laws, self.rng, self.shocks[parent], self.correlation)
        return drawn.reshape(counts.shape)
