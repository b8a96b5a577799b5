"""The penalised log-likelihood of each site, and how sites share parameters."""

from typing import NamedTuple

import numpy as np

from skcount.core.arrays import Floats, Ints, Mask
from skcount.core.blocks import Block
from skcount.core.families import Likelihood
from skcount.core.model import Model
from skcount.core.newton import Problem, Quadratic
from skcount.core.parallel import map_tasks
from skcount.core.state import Record


class Settings(NamedTuple):
    """How to estimate."""

    pooling: str = "partial"
    dispersion_by_site: bool = False
    alpha: float = 0.0
    prior: Floats | None = None  # a normal precision for each site's each parameter, around zero
    likelihood: Likelihood | None = None  # what to maximise, if not the family's own
    n_restarts: int = 0
    seed: int = 0
    n_jobs: int | None = None
    inference: bool = True
    tol: float = 1e-7


class Sharing(Record, tag="Sharing"):
    """A site's parameter is a common part, a part of its own, or their sum.

    An own part is `shrunk` if it is drawn from a normal law around zero.
    """

    common: Mask
    own: Mask
    shrunk: Mask

    @classmethod
    def of(cls, model: Model, pooling: str, dispersion_by_site: bool) -> "Sharing":
        """Return the sharing that "site", "global" or "partial" pooling stands for."""
        kinds = np.array([parameter.kind for parameter in model.parameters], dtype=str)
        varying = {
            "site": ["intercept", "own", "slope"] + ["power"] * dispersion_by_site,
            "partial": ["intercept", "own", "effect"],
            "global": [],
        }[pooling]
        own = np.isin(kinds, varying + ["dispersion"] * dispersion_by_site)
        shrunk = own & (pooling == "partial")
        return cls((~own | shrunk) & (kinds != "effect"), own, shrunk)

    @property
    def local(self) -> Mask:
        """The parameters that each site estimates by itself."""
        return self.own & ~self.shrunk


class Box(NamedTuple):
    """Each parameter's bounds, longest trusted step, and the size of what it multiplies."""

    lower: Floats
    upper: Floats
    max_step: Floats
    scale: Floats
    limit: Floats  # a size past which the estimate is likely on its way to infinity

    @classmethod
    def of(cls, model: Model, feature_sizes: Floats, sharing: Sharing) -> "Box":
        fields = [(p.lower, p.upper, p.max_step, feature_sizes[p.row]) for p in model.parameters]
        lower, upper, max_step, scale = np.reshape(fields, (-1, 4)).T
        limit = np.where(sharing.local, [p.site_limit for p in model.parameters], np.inf) / scale
        return cls(lower, upper, max_step / scale, scale, limit)


class Objective:
    """Evaluates sites, numbered in the order in which the blocks hold them."""

    def __init__(
        self, model: Model, blocks: list[Block], settings: Settings, n_jobs: int | None = None
    ) -> None:
        self.model, self.blocks, self.n_jobs = model, blocks, n_jobs
        self.likelihood = settings.likelihood or model.family
        self.bounds = np.cumsum([0, *(len(block.sites) for block in blocks)])
        self.sizes = np.concatenate([block.size() for block in blocks])
        self.ridge = settings.alpha * np.array(
            [p.kind in ("own", "slope") for p in model.parameters]
        )
        self.prior = 0 * self.ridge if settings.prior is None else settings.prior

    @property
    def n_sites(self) -> int:
        return int(self.bounds[-1])

    def expand(self, theta: Floats, which: Ints, fisher_scoring: bool = False) -> Quadratic:
        """Return the objective of the sites `which`, in rising order, at their parameters."""
        cuts = np.searchsorted(which, self.bounds)

        def expand_block(number: int) -> Quadratic:
            rows = slice(cuts[number], cuts[number + 1])
            block = self.blocks[number].select(which[rows] - self.bounds[number])
            with np.errstate(all="ignore"):
                return self.model.expand(theta[rows], block, self.likelihood, fisher_scoring)

        busy = np.flatnonzero(np.diff(cuts)).tolist()
        parts = map_tasks(expand_block, busy, self.n_jobs, local=True)
        return self.penalise(join(parts), theta, which)

    def penalise(self, here: Quadratic, theta: Floats, which: Ints) -> Quadratic:
        """Subtract the ridge penalty, which grows with a site's weight as in scikit-learn."""
        if not (self.ridge.any() or self.prior.any()):
            return here
        strength = self.sizes[which, None] * self.ridge + self.prior
        return Quadratic(
            here.value - (strength * theta**2).sum(axis=1) / 2,
            here.gradient - strength * theta,
            here.information + strength[..., None] * np.eye(len(self.ridge)),
        )


class SeparateSites(Problem):
    """One problem for each site."""

    def __init__(self, objective: Objective, box: Box) -> None:
        self.objective = objective
        self.lower, self.upper, self.max_step, self.scale, self.limit = box

    def expand(self, x: Floats, which: Ints) -> Quadratic:
        return self.objective.expand(x, which)


def join(parts: list[Quadratic]) -> Quadratic:
    """Return the sites of several quadratics, one after another."""
    return Quadratic(*map(np.concatenate, zip(*parts, strict=True)))
