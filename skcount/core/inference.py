"""Estimates with their covariance, and the tests that follow from them."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from skcount.core.arrays import Floats, Ints, Mask
from skcount.core.state import Record

FREE, ON_BOUND, UNUSED, RUNAWAY, GIVEN = range(5)  # what became of a parameter


class Covariance(Record, tag="Covariance"):
    """The covariance of common parameters, and of each site's own parameters given those."""

    common: Floats  # (c, c)
    local: Floats  # (sites, m, m)


class Estimates(Record, tag="Estimates"):
    """Parameters in one row: the common ones, then each site's own, site after site."""

    values: Floats
    status: Ints
    covariances: dict[str, Covariance]  # by kind; the first is the default
    loading: Floats  # (sites, m, c): how a site's own estimates move with the common ones
    loglik: float
    n_obs: float
    n_effects: float = 0.0  # the degrees of freedom that shrunken site effects use
    n_variances: int = 0  # how many variances those effects have
    integration: float = 0.0  # what integrating them out adds to the log-likelihood

    @classmethod
    def plain(
        cls,
        values: Floats,
        covariances: dict[str, Floats],
        on_bound: Mask,
        loglik: float,
        n_obs: float,
    ) -> "Estimates":
        """Return the estimates of a model with one set of parameters."""
        no_sites = np.zeros((0, 0, 0))
        kinds = {kind: Covariance(matrix, no_sites) for kind, matrix in covariances.items()}
        status = np.where(on_bound, ON_BOUND, FREE)
        return cls(values, status, kinds, np.zeros((0, 0, len(values))), loglik, n_obs)

    @property
    def n_fixed(self) -> int:
        """The number of estimated parameters, site effects aside."""
        return int((self.status != UNUSED).sum())

    @property
    def aic(self) -> float:
        return 2 * (self.n_fixed + self.n_effects - self.loglik)

    @property
    def bic(self) -> float:
        return float(np.log(self.n_obs) * (self.n_fixed + self.n_effects) - 2 * self.loglik)

    def errors(self, kind: str) -> Floats:
        """Return each parameter's standard error, or NaN if it is not free."""
        covariance = self.covariances[kind]
        local = np.diagonal(covariance.local, axis1=1, axis2=2)
        local = local + ((self.loading @ covariance.common) * self.loading).sum(axis=2)
        variances = np.concatenate([np.diag(covariance.common), local.ravel()])
        return np.where(self.status == FREE, np.sqrt(np.maximum(variances, 0)), np.nan)

    def covariance_of(self, restrictions: sparse.csr_array, kind: str) -> sparse.csr_array:
        """Return the covariance of `restrictions @ values`."""
        covariance = self.covariances[kind]
        n_sites, width, n_common = self.loading.shape
        own = restrictions[:, n_common:]
        loading = self.loading.reshape(n_sites * width, n_common)
        through = sparse.csr_array(restrictions[:, :n_common] + own @ loading)
        total = through @ sparse.csr_array(covariance.common) @ through.T
        if n_sites * width:
            blocks = (covariance.local, np.arange(n_sites), np.arange(n_sites + 1))
            total = total + own @ sparse.bsr_array(blocks).tocsr() @ own.T
        return total

    def wald(self, restrictions: sparse.csr_array, targets: Floats, kind: str) -> float:
        """Return the Wald statistic of `restrictions @ values = targets`, or NaN if singular."""
        covariance = self.covariance_of(restrictions, kind)
        variances = covariance.diagonal()
        if not (variances > 0).all():
            return np.nan
        scale = sparse.diags_array(variances**-0.5)
        gaps = scale @ (restrictions @ self.values - targets)
        try:
            factors = splu(sparse.csc_array(scale @ covariance @ scale))
        except RuntimeError:
            return np.nan
        if np.abs(factors.U.diagonal()).min() < 1e-11:
            return np.nan
        return float(gaps @ factors.solve(gaps))

    def sites_touched(self, restrictions: sparse.csr_array) -> int:
        """Return how many sites have one of their own parameters in the restrictions."""
        _, width, n_common = self.loading.shape
        own = restrictions.indices[restrictions.indices >= n_common] - n_common
        return len(np.unique(own // max(width, 1)))
