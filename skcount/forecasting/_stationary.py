"""Inference from a forecaster's expected information, which needs no data."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skcount.core.arrays import Floats
from skcount.core.dynamics.information import fisher_information
from skcount.core.fitting.covariance import Curvature
from skcount.core.inference import FREE, ON_BOUND, UNUSED, Estimates
from skcount.inputs.covariates import require_future
from skcount.inputs.limits import check_draws
from skcount.inputs.panels import pair_labels
from skcount.inputs.parameters import check_number
from skcount.regression._inference import InferenceMixin
from skcount.regression._report import shown_places, term_names

_DEFAULT_STEPS = 200


class StationaryInferenceMixin(InferenceMixin):
    """Adds `covariance="stationary"` to the summary and the tests."""

    if TYPE_CHECKING:
        _autoregression: Any
        _with_covariates: Any
        _sampling: Any
        _layout: Any
        _panel: Any

    def fisher_information(self, X: Any = None, n_steps: int | None = None) -> pd.DataFrame:
        """Return the Fisher information in one row, under the stationary law.

        It is exact for a small first-order chain, and otherwise simulated. A model that changes
        with time has no stationary law: it gets the mean over its first `n_steps` rows, by default
        as many as it has seen. Unless the pooling is global, each site has a block of rows.
        """
        fit = self._autoregression().fit
        blocks, shown = self._information(X, n_steps), shown_places(fit)
        slopes = fit.model.slopes(fit.theta)
        blocks = blocks / np.where(slopes > 0, slopes, np.inf)[:, None]
        blocks = (blocks / np.where(slopes > 0, slopes, np.inf)[..., None])[:, shown][..., shown]
        terms = term_names(fit)[shown]
        if not fit.sharing.own.any():
            return pd.DataFrame(blocks.sum(axis=0), terms, terms)
        return pd.DataFrame(np.concatenate(blocks), pair_labels(self._layout.sites, terms), terms)

    def _information(self, X: Any = None, n_steps: int | None = None) -> Floats:
        process, panel, sampling = (
            self._autoregression(),
            self._with_covariates(X),
            self._sampling(),
        )
        if n_steps is None:
            given = [values.shape[1] for values in panel.covariates.values()]
            n_steps = panel.n_times or min(given, default=0) or _DEFAULT_STEPS
        n_steps = check_number("n_steps", n_steps, low=1, whole=True)
        require_future(panel, self._layout, process.inputs(), n_steps)
        check_draws(sampling.n_paths, n_steps, panel.n_sites)
        return fisher_information(process, panel, n_steps, sampling)

    def _estimates(self) -> Estimates:
        estimates = self._autoregression().fit.estimates
        if estimates is None:
            raise ValueError("This model has given coefficients and no likelihood. Fit it first.")
        return estimates

    def _estimates_with(self, covariance: str | None) -> tuple[Estimates, str]:
        fit = self._autoregression().fit
        if covariance != "stationary" and (fit.estimates is not None or covariance is not None):
            return super()._estimates_with(covariance)
        n_obs = len(fit.theta) if fit.estimates is None else fit.estimates.n_obs
        information = self._information() * n_obs / len(fit.theta)
        status = np.where(fit.theta <= [p.lower for p in fit.model.parameters], ON_BOUND, FREE)
        status[np.diagonal(information, axis1=1, axis2=2) == 0] = UNUSED
        curvature = Curvature(fit, information, status)
        found = curvature.estimates(float(n_obs))
        covariances = {"stationary": found.covariances["model"]}
        if fit.estimates is not None:
            return replace(
                fit.estimates, covariances=covariances, loading=found.loading
            ), "stationary"
        return replace(found, covariances=covariances), "stationary"
